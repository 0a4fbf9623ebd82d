"""The forms in which libraries keep their masters."""

import io
import itertools
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.read import count_pages, open_document, read_page
from staffjax._src.system.errors import InputError

RGB = np.random.default_rng(0).integers(0, 256, (37, 53, 3), np.uint8)
RGB[0, :2] = [[0], [255]]
GRAY = RGB[..., 0]
# The stored type, and the values of black and white in it.
DEPTHS = [
  ("u1", 0, 255),
  ("u2", 0, 65535),
  ("u2", 0, 4095),
  ("u2", 0, 1023),
  ("u4", 0, 2**32 - 1),
  ("i1", -128, 127),
  ("i2", -32768, 32767),
  ("f2", 0, 1),
  ("f4", 0, 1),
  ("f4", 0, 255),
  ("f8", 0, 1),
]


def deepened(pixels, dtype="u2", black=0, white=65535):
  samples = black + pixels / 255 * (white - black)
  return (samples if dtype[0] == "f" else samples.round()).astype(dtype)


def tiff(samples, **options):
  file = io.BytesIO()
  tifffile.imwrite(file, samples, **options)
  return file.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
  path = tmp_path_factory.mktemp("deep") / "master"

  def read(content, index=None):
    path.write_bytes(content)
    return read_page(path, index)

  return read


@settings(max_examples=150)
@given(
  depth=st.sampled_from(DEPTHS),
  photometric=st.sampled_from(["minisblack", "miniswhite", "rgb"]),
  extras=st.sampled_from([(), (), ("unassalpha",), ("assocalpha",), ("unspecified", "unassalpha")]),
  planar=st.booleans(),
  compression=st.sampled_from([None, "zlib", "lzw", "packbits", "zstd", "lzma"]),
  predictor=st.booleans(),
  layout=st.sampled_from([{}, {"rowsperstrip": 5}, {"tile": (16, 32)}]),
  byteorder=st.sampled_from("<>"),
  bigtiff=st.booleans(),
)
def test_any_tiff_gives_its_picture(
  read, depth, photometric, extras, planar, compression, predictor, layout, byteorder, bigtiff
):
  wanted = RGB if photometric == "rgb" else GRAY
  further = [GRAY.T.reshape(GRAY.shape) if e == "unspecified" else GRAY | 255 for e in extras]
  stored = np.dstack([~wanted if photometric == "miniswhite" else wanted, *further])
  samples = deepened(stored, *depth)
  several = samples.shape[2] > 1
  content = tiff(
    np.moveaxis(samples, 2, 0) if planar and several else samples.squeeze(),
    photometric=photometric,
    extrasamples=extras or None,
    planarconfig=("separate" if planar else "contig") if several else None,
    compression=compression,
    predictor=predictor and compression in ("zlib", "lzw", "zstd"),
    byteorder=byteorder,
    bigtiff=bigtiff,
    **layout,
  )
  page = read(content)
  np.testing.assert_array_equal(page.pixels, wanted)
  assert page.dpi is None


def palette_tiff():
  return tiff(GRAY.astype("u2"), photometric="palette", colormap=np.tile(PALETTE, 256))


PALETTE = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
OPAQUE = np.full_like(GRAY, 65535, "u2")
TWELVE = deepened(RGB, white=4095)
FORMS = {
  "png": lambda: imagecodecs.png_encode(deepened(RGB)),
  "png, 12 bits in 16": lambda: imagecodecs.png_encode(TWELVE),
  "png, 12 bits with alpha": lambda: imagecodecs.png_encode(np.dstack([TWELVE, OPAQUE])),
  "ppm, 12 bits in 16": lambda: b"P6 53 37 65535\n" + TWELVE.astype(">u2").tobytes(),
  "jp2": lambda: imagecodecs.jpeg2k_encode(deepened(RGB)),
  "jp2, 12 bits": lambda: imagecodecs.jpeg2k_encode(TWELVE, bitspersample=12),
  "jp2, 12 bits in 16": lambda: imagecodecs.jpeg2k_encode(TWELVE),
  "jp2, signed": lambda: imagecodecs.jpeg2k_encode(deepened(RGB, "i2", -32768, 32767)),
  "bare codestream": lambda: imagecodecs.jpeg2k_encode(deepened(RGB), codecformat="j2k"),
  "tiff, 12 bits packed": lambda: tiff(TWELVE, bitspersample=12),
  "tiff of jpeg 2000 tiles": lambda: tiff(deepened(RGB), compression="jpeg2000", tile=(32, 32)),
  "tiff, cmyk": lambda: tiff(deepened(np.dstack([~RGB, 0 * GRAY])), photometric="separated"),
}


@pytest.mark.parametrize("name", FORMS)
def test_deep_colour_keeps_its_depth_and_is_refused_when_cut(read, name):
  content = FORMS[name]()
  np.testing.assert_array_equal(read(content).pixels, RGB)
  with pytest.raises(InputError, match="truncated or damaged"):
    read(content[: len(content) // 2])


def test_a_deep_palette_is_looked_up(read):
  np.testing.assert_array_equal(read(palette_tiff()).pixels, GRAY)


@pytest.mark.parametrize("kind", ["assocalpha", "unassalpha"])
def test_deep_alpha_lays_the_page_on_white(read, kind):
  samples = deepened(np.dstack([0 * GRAY, ~GRAY]))
  content = tiff(samples, photometric="minisblack", extrasamples=[kind])
  np.testing.assert_array_equal(read(content).pixels, GRAY)


def test_pages_are_found_among_thumbnails_masks_and_pyramids(tmp_path):
  small = GRAY[::4, ::4]
  with tifffile.TiffWriter(tmp_path / "book.tif") as file:
    file.write(small, subfiletype=1, subifds=1)
    file.write(GRAY, resolution=(100, 50), resolutionunit="centimeter")
    file.write(GRAY > 0, subfiletype=4, photometric="mask")
    file.write(deepened(RGB), subifds=1, extratags=[(274, "H", 1, 3, False)])
    file.write(deepened(RGB[::2, ::2]), subfiletype=1)
    file.write(small, subfiletype=1)
  document = open_document(tmp_path / "book.tif")
  assert [document.area(index) for index in range(len(document))] == [GRAY.size] * 2
  np.testing.assert_array_equal(document.read(0).pixels, GRAY)
  np.testing.assert_array_equal(document.read(1).pixels, RGB[::-1, ::-1])
  assert document.read(0).dpi == (254, 127)
  document.close()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_cut_tiff_gives_its_whole_pages_and_names_the_break(read, dtype):
  file = io.BytesIO()
  with tifffile.TiffWriter(file) as writer:
    for _ in range(2):
      writer.write(GRAY.astype(dtype))
  file.seek(0)
  cut = file.getvalue()[: tifffile.TiffFile(file).pages[1].offset]
  np.testing.assert_array_equal(read(cut, 0).pixels, GRAY)
  with pytest.raises(InputError, match=r"page 2: .*breaks off"):
    read(cut, 1)


def retagged(content, code, value):
  file = io.BytesIO(content)
  with tifffile.TiffFile(file) as parsed:
    struct.pack_into("<H", file.getbuffer(), parsed.pages[0].tags[code].valueoffset, value)
  return file.getvalue()


@pytest.mark.parametrize(
  ("make", "feature"),
  [
    (lambda: retagged(tiff(GRAY), 259, 32809), "compression THUNDERSCAN"),
    (lambda: retagged(tiff(GRAY), 262, 32803), "colour space CFA"),
    (lambda: tiff(GRAY.astype("c8")), "COMPLEX"),
    (lambda: imagecodecs.jpeg8_encode(TWELVE, bitspersample=12), "12 bits a sample"),
  ],
)
def test_a_valid_file_that_cannot_be_read_is_unsupported(read, make, feature):
  with pytest.raises(InputError, match=f"master: .* unsupported .*{feature}") as caught:
    read(make())
  assert "damaged" not in str(caught.value)


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
def test_the_limit_applies_to_deep_files(read, monkeypatch):
  side = struct.pack(">II", 20_000, 20_000)
  huge = FORMS["bare codestream"]().replace(struct.pack(">II", 53, 37), side)
  for content in (huge, retagged(retagged(FORMS["tiff, cmyk"](), 256, 20_000), 257, 20_000)):
    with pytest.raises(InputError, match="past the limit"):
      read(content)
  monkeypatch.setattr(limits, "MAX_PIXELS", GRAY.size - 1)
  with pytest.raises(InputError, match="past the limit"):
    read(FORMS["png"]())


OUTLIERS = [
  (("u2", 0, 4095), [65535, 5000]),
  (("u2", 0, 4080), [65535]),
  (("u2", 0, 255), [65535]),
  (("u4", 0, 65535), [2**32 - 1]),
  (("i2", 0, 4095), [32767, -32768]),
  (("f2", 0, 1), [60000, np.inf]),
  (("f4", 0, 1), [1e6, 3, -1e6, np.inf, -np.inf, np.nan]),
  (("f4", 0, 255), [3e38]),
  (("f4", -1, 1), [1e6, -1e6]),
  (("f8", 0, 1), [1e300]),
]


@pytest.mark.parametrize(("depth", "value"), [(d, v) for d, values in OUTLIERS for v in values])
def test_a_hot_pixel_or_column_leaves_the_rest_as_it_is(read, depth, value):
  wanted = np.tile(GRAY, (4, 40))
  for place in (np.s_[3, 3], np.s_[:, 1000]):
    samples, spoilt = deepened(wanted, *depth), wanted.copy()
    samples[place], spoilt[place] = value, 0 if value < 0 else 255
    np.testing.assert_array_equal(read(tiff(samples)).pixels, spoilt)


@pytest.mark.parametrize("encode", [tiff, imagecodecs.png_encode, imagecodecs.jpeg2k_encode])
def test_a_bilevel_page_with_a_hot_pixel_stays_bilevel(read, encode):
  samples = np.where(GRAY > 50, 3900, 200).astype("u2")
  samples[0, 1] = 65535
  page = read(encode(samples))
  assert page.bilevel
  np.testing.assert_array_equal(page.gray > 0, GRAY > 50)


@pytest.mark.parametrize(("paper", "speck"), [(1.0, 0.0), (0.0, 1.0)])
@pytest.mark.parametrize("depth", [("f4", 0, 1), ("u2", 0, 65535), ("u2", 0, 4095)])
def test_the_only_mark_on_a_page_is_no_outlier(read, depth, paper, speck):
  wanted = np.full((100, 100), 255 * paper)
  wanted[5, 5] = 255 * speck
  np.testing.assert_array_equal(read(tiff(deepened(wanted, *depth))).pixels, wanted)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize(("count", "back_to"), [(1, 0), (3, 0), (3, 1), (3, 2), (130, 110)])
def test_directories_that_form_a_loop_give_each_page_once(dtype, count, back_to):
  file = io.BytesIO()
  with tifffile.TiffWriter(file) as writer:
    for number in range(count):
      writer.write(np.full((4, 4), number, dtype), metadata=None)
  file.seek(0)
  with tifffile.TiffFile(file) as parsed:
    place, target = parsed.pages.next_page_offset, parsed.pages[back_to].offset
  struct.pack_into("<I", file.getbuffer(), place, target)
  assert count_pages(file) == count
  assert read_page(file, count - 1).pixels.max() == count - 1


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_each_page_has_its_own_two_resolutions(dtype):
  stated = [((204, 98), "inch"), ((1, 1), "none"), ((2, 1), "none"), ((80, 40), "centimeter")]
  file = io.BytesIO()
  with tifffile.TiffWriter(file) as writer:
    for resolution, unit in stated:
      writer.write(GRAY.astype(dtype), resolution=resolution, resolutionunit=unit)
  found = [read_page(file, index).dpi for index in range(4)]
  assert found == [(204, 98), None, (144, 72), (203.2, 101.6)]


@pytest.mark.parametrize(
  ("kind", "stated"), list(itertools.product(["JPEG", "TIFF", "PNG"], [False, True]))
)
def test_only_a_stated_resolution_counts(read, kind, stated):
  exif, file = Image.Exif(), io.BytesIO()
  exif[271] = "A camera"
  if stated:
    exif[282], exif[283], exif[296] = 72, 72, 2
  options = {"dpi": (72, 72)} if stated and kind == "PNG" else {}
  Image.fromarray(GRAY).save(file, kind, exif=exif, **options)
  assert read(file.getvalue()).dpi == ((72, 72) if stated else None)


def test_a_run_on_common_files_loads_no_library_for_the_others(tmp_path):
  for name in ("a.png", "b.tif", "c.jpg", "d.pdf"):
    Image.fromarray(RGB).save(tmp_path / name)
  rare = "tifffile imagecodecs pypdf pi_heif requests urllib3 boto3 botocore"
  program = (
    "import sys; from staffjax._src.apps.cli.main import run;"
    "assert run(['remove', '.', '--out=out', '--method=lth']) == 0;"
    f"print(sorted(set({rare.split()}) & set(sys.modules)))"
  )
  program = f"import sys; sys.path[:0] = {sys.path}; {program}"
  done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
  assert done.stdout.splitlines()[-1] == b"[]", done.stderr


def test_the_sample_forms_give_the_clean_page(real_data):
  paths = sorted((real_data / "file-forms").glob("*"))
  if not paths:
    pytest.skip("no sample forms here")
  clean = read_page(real_data / "file-forms/clean.png").gray
  for path in paths:
    wanted = (clean > 127) * 255 if path.stem == "stencil-mask" else clean
    np.testing.assert_array_equal(read_page(path).gray, wanted, path.name)


def test_the_sample_troubles_give_the_clean_page(real_data):
  folder = real_data / "troubles/misread"
  clean = read_page(folder / "clean.png").gray
  for path in [*folder.glob("hot-pixel-*"), *folder.glob("*.pdf")]:
    np.testing.assert_array_equal(read_page(path).gray, clean, path.name)
  assert read_page(folder / "fax.tif").dpi == (204, 102)
