import io
import pathlib
import struct
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.read import count_pages, open_document, read_page
from staffjax._src.system.errors import InputError, StaffjaxError
from tests.io.drawn import ink, score

CLEAN = ink(score())
IMAGE = Image.fromarray(CLEAN)
NOTHING = np.zeros_like(CLEAN)
# What a camera stores, such that each orientation tag makes it upright.
STORED = {
  2: CLEAN[:, ::-1],
  3: CLEAN[::-1, ::-1],
  4: CLEAN[::-1],
  5: CLEAN.T,
  6: np.rot90(CLEAN),
  7: CLEAN[::-1, ::-1].T,
  8: np.rot90(CLEAN, -1),
}


def saved(image, kind, **options):
  file = io.BytesIO()
  (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(file, kind, **options)
  return file.getvalue()


def tiff(samples, **options):
  file = io.BytesIO()
  tifffile.imwrite(file, samples, **options)
  return file.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
  path = tmp_path_factory.mktemp("read") / "Ноты 楽譜 1.JPG"  # The extension is mostly wrong.

  def read(content, index=None):
    path.write_bytes(content)
    return read_page(path, index)

  return read


LOSSLESS = {
  "png 1-bit": lambda: saved(CLEAN > 0, "PNG"),
  "png gray": lambda: saved(CLEAN, "PNG"),
  "png 16-bit": lambda: saved(CLEAN.astype(np.uint16) * 257, "PNG"),
  "png 12 of 16 bits": lambda: saved(CLEAN.astype(np.uint16) * 16, "PNG"),
  "png palette": lambda: saved(IMAGE.convert("RGB").quantize(2), "PNG"),
  "png sepia": lambda: saved(np.uint8([[60, 30, 9], [240, 220, 180]])[CLEAN // 255], "PNG"),
  "png 0 and 1": lambda: saved(CLEAN // 255, "PNG"),
  "png negative": lambda: saved(CLEAN == 0, "PNG"),
  "png black in alpha": lambda: saved(np.dstack([NOTHING] * 3 + [~CLEAN]), "PNG"),
  "png white in alpha": lambda: saved(np.dstack([~NOTHING, ~CLEAN]), "PNG"),
  "png transparent paper": lambda: saved(CLEAN // 255 * 9, "PNG", transparency=9),
  "tiff group 4": lambda: saved(CLEAN > 0, "TIFF", compression="group4"),
  "tiff lzw": lambda: saved(IMAGE.convert("RGB"), "TIFF", compression="tiff_lzw"),
  "tiff cmyk": lambda: saved(IMAGE.convert("CMYK"), "TIFF"),
  "tiff tiled": lambda: tiff(CLEAN, tile=(64, 64), compression="zlib"),
  "tiff white is zero": lambda: tiff(CLEAN == 0, photometric="miniswhite"),
  "tiff 16-bit big-endian": lambda: tiff(CLEAN.astype(np.uint16) * 257, byteorder=">"),
  "tiff 16-bit rgb": lambda: tiff(np.dstack([CLEAN.astype(np.uint16) * 257] * 3)),
  "tiff float": lambda: tiff(CLEAN.astype(np.float32) / 255),
  "bigtiff": lambda: tiff(CLEAN, bigtiff=True),
  "jpeg 2000": lambda: saved(CLEAN, "JPEG2000"),
  "bmp": lambda: saved(CLEAN > 0, "BMP"),
  "gif": lambda: saved(CLEAN, "GIF"),
  "webp": lambda: saved(CLEAN, "WEBP", lossless=True),
  "pbm": lambda: saved(CLEAN > 0, "PPM"),
  "ppm": lambda: saved(IMAGE.convert("RGB"), "PPM"),
}
LOSSY = {
  "jpeg gray": lambda: saved(CLEAN, "JPEG"),
  "jpeg progressive": lambda: saved(IMAGE.convert("RGB"), "JPEG", progressive=True),
  "jpeg cmyk": lambda: saved(IMAGE.convert("CMYK"), "JPEG"),
  "jpeg negative": lambda: saved(~CLEAN, "JPEG"),
  "heic": pathlib.Path(__file__).with_name("score.heic").read_bytes,  # Of CLEAN.
}
SAMPLES = {name: make() for name, make in (LOSSLESS | LOSSY).items()}


@pytest.mark.parametrize("name", LOSSLESS)
def test_every_lossless_form_gives_the_clean_page(read, name):
  page = read(SAMPLES[name])
  assert page.bilevel
  assert page.negative == (name == "png negative")
  np.testing.assert_array_equal(page.gray, CLEAN)


@pytest.mark.parametrize("name", LOSSY)
def test_every_lossy_form_keeps_the_ink(read, name):
  np.testing.assert_array_equal(read(SAMPLES[name]).gray > 127, CLEAN > 0)


@pytest.mark.parametrize("orientation", STORED)
@pytest.mark.parametrize(
  ("kind", "mode"), [("JPEG", "RGB"), ("PNG", "1"), ("PNG", "L"), ("TIFF", "L"), ("TIFF", "1")]
)
def test_orientation_turns_the_page_and_its_resolution(read, kind, mode, orientation):
  exif = Image.Exif()
  exif[274] = orientation
  stored = Image.fromarray(STORED[orientation]).convert(mode)
  page = read(saved(stored, kind, exif=exif, dpi=(200, 100)))
  np.testing.assert_array_equal(page.gray > 127, CLEAN > 0)
  assert page.dpi == ((100, 200) if orientation >= 5 else (200, 100))


@given(
  arrays.arrays(bool, arrays.array_shapes(min_dims=2, max_dims=2, max_side=40)),
  st.sampled_from(["PNG", "TIFF", "BMP", "PPM"]),
)
def test_any_bits_come_back(read, bits, kind):
  np.testing.assert_array_equal(read(saved(bits, kind)).pixels, bits * 255)


@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 40), st.sampled_from([(), (3,)]))
def test_any_samples_come_back_as_from_the_array(read, seed, height, width, channels):
  samples = np.random.default_rng(seed).integers(0, 256, (height, width, *channels), np.uint8)
  np.testing.assert_array_equal(read_page(samples).pixels, samples)
  for kind in ("PNG", "TIFF", "JPEG2000"):
    np.testing.assert_array_equal(read(saved(samples, kind)).pixels, samples)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_file_is_refused_or_whole(read, name):
  content = SAMPLES[name]
  whole, refusals = read(content).gray, []
  for length in np.random.default_rng(0).integers(0, len(content), 12):
    try:
      np.testing.assert_array_equal(read(content[:length]).gray, whole)
    except InputError as error:
      refusals.append(str(error))
  assert refusals
  assert all("楽譜 1.JPG: " in line and "\n" not in line for line in refusals)


def test_a_tiff_gives_its_pages_in_any_order_without_its_thumbnail(tmp_path):
  pages = [CLEAN, ink(score(130, 150)), ink(score(shift=5))]
  with tifffile.TiffWriter(tmp_path / "book.tif") as file:
    file.write(pages[0])
    file.write(pages[0][::4, ::4], subfiletype=1)
    file.write(pages[1])
    file.write(pages[2])
  document = open_document(tmp_path / "book.tif")
  assert len(document) == 3
  for index in (2, 0, 1):
    assert document.area(index) == pages[index].size
    np.testing.assert_array_equal(document.read(index).gray, pages[index])
  document.close()
  with pytest.raises(InputError, match="holds 3 pages"):
    read_page(tmp_path / "book.tif")


@pytest.mark.parametrize("side", [18_000, 60_000])
@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
def test_a_huge_page_is_refused_from_its_header(read, side):
  content = bytearray(SAMPLES["png gray"])
  content[16:24] = struct.pack(">II", side, side)
  content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
  with pytest.raises(InputError, match="past the limit of 300 megapixels"):
    read(content)


def test_too_many_pages_are_refused(read, monkeypatch):
  monkeypatch.setattr(limits, "MAX_PAGES", 2)
  with pytest.raises(InputError, match="past the limit of 2 pages"):
    read(saved(IMAGE, "TIFF", save_all=True, append_images=[IMAGE] * 2), 0)


@pytest.mark.parametrize(("content", "cause"), [(b"", "empty"), (b"<html>", "not a known kind")])
def test_a_file_that_is_no_image_is_named(read, content, cause):
  with pytest.raises(InputError, match=f"1.JPG: .*{cause}"):
    read(content)


@pytest.mark.parametrize("source", [IMAGE, CLEAN > 0, CLEAN / 255, CLEAN[..., None]])
def test_images_and_arrays_give_the_clean_page(source):
  np.testing.assert_array_equal(read_page(source).gray, CLEAN)


@pytest.mark.parametrize(
  "source", [None, np.zeros(5), np.zeros((0, 4)), np.zeros((3, 9, 9)), CLEAN * 1.0, CLEAN * np.nan]
)
def test_an_array_that_is_no_page_is_refused(source):
  with pytest.raises(InputError):
    read_page(source)


@pytest.mark.parametrize("kind", ["TIFF", "PDF", "GIF"])
@pytest.mark.parametrize("wrap", [bytes, bytearray, memoryview, io.BytesIO])
def test_a_book_in_memory_is_counted_and_read(kind, wrap):
  second = ink(score(shift=5))
  more = [Image.fromarray(second > 0)]
  source = wrap(saved(CLEAN > 0, kind, save_all=True, append_images=more))
  assert count_pages(source) == 2
  np.testing.assert_array_equal(read_page(source, 1).gray, second)
  np.testing.assert_array_equal(read_page(source, np.int64(0)).gray, CLEAN)


def test_an_open_file_keeps_its_name_and_its_place(tmp_path):
  IMAGE.save(tmp_path / "a.png")
  with (tmp_path / "a.png").open("rb") as file:
    file.seek(5)
    assert read_page(file).name == "a.png"
    assert file.tell() == 5
  with pytest.raises(InputError, match=r"a\.png: the file is closed"):
    read_page(file)
  with (tmp_path / "a.png").open() as file, pytest.raises(InputError, match="mode 'rb'"):
    read_page(file)


def test_a_frame_of_a_pillow_image_can_be_chosen():
  image = Image.open(io.BytesIO(saved(~CLEAN, "TIFF", save_all=True, append_images=[IMAGE.copy()])))
  np.testing.assert_array_equal(read_page(image, 1).pixels, CLEAN)
  assert (count_pages(image), image.tell()) == (2, 0)


@pytest.mark.parametrize("channels", [(), (1,), (3,)])
def test_a_page_does_not_change_with_the_callers_array(channels):
  samples = np.random.default_rng(0).integers(0, 256, (9, 9, *channels), np.uint8)
  page, before = read_page(samples), samples.squeeze().copy()
  samples[:] = 0
  np.testing.assert_array_equal(page.pixels, before)
  assert page.gray.any()


@pytest.mark.parametrize(
  ("source", "options", "said"),
  [
    ([[1, 2], [3]], {}, "a list is no page"),
    (b"\x89\0\xff", {}, "^the bytes given: it is not a known kind"),
    ("a\0.png", {}, "no file can have this name"),
    ("https://example.org/a.png", {}, "an address"),
    (CLEAN, {"index": 1}, "no page of index 1"),
    (IMAGE, {"index": -1}, "no page of index -1"),
    (SAMPLES["png gray"], {"index": "0"}, "whole number"),
    (SAMPLES["png gray"], {"index": 0.5}, "whole number"),
    (SAMPLES["png gray"], {"dpi": 0}, "dpi is 0"),
    (SAMPLES["png gray"], {"timeout": float("nan")}, "time limit is nan"),
  ],
  ids=lambda value: value if isinstance(value, str) and value.isprintable() else "",
)
def test_a_wrong_argument_is_explained(source, options, said):
  with pytest.raises(StaffjaxError, match=said):
    read_page(source, **options)
