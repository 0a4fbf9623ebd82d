import contextlib
import io
import pathlib
import struct
import zlib

import numpy as np
import pypdfium2 as pdfium
import pytest
from PIL import Image

from staffjax._src.pages.io.pdf.document import PdfDocument
from staffjax._src.pages.io.pdf.scans import Layer
from staffjax._src.pages.io.read import read_page
from staffjax._src.system.errors import InputError
from tests.io.drawn import ink, score
from tests.io.pdfs import book, picture, stream

CLEAN = ink(score(120, 200))
FULL_PAGE = "100 0 0 60 0 0 cm /X3 Do"  # 144 dpi.


def pdf(image, drawing=FULL_PAGE, second=b"null", **options):
  return book([drawing], [image, second], **options)


def scan(entries, content, bits=8):
  colour = "" if "ImageMask" in entries else "/ColorSpace /DeviceGray"
  size = f"/Width 200 /Height 120 /BitsPerComponent {bits}"
  return stream(f"/Subtype /Image {size} {colour} {entries}", content)


def encoded(kind):
  file = io.BytesIO()
  Image.fromarray(CLEAN).save(file, kind)
  return file.getvalue()


def group4():
  file = io.BytesIO()
  Image.fromarray(CLEAN == 0).save(file, "TIFF", compression="group4")
  tags = Image.open(file).tag_v2
  return file.getvalue()[tags[273][0] :][: tags[279][0]]


def jbig2():
  """A page segment, then a generic region that is coded as Group 4."""
  size = struct.pack(">4I", 200, 120, 0, 0)
  segments = [(48, size + b"\0\0\0"), (38, size + b"\0\1" + group4())]
  return b"".join(
    struct.pack(">IBBBI", number, kind, 0, 1, len(body)) + body
    for number, (kind, body) in enumerate(segments)
  )


FLATE = scan("/Filter /FlateDecode", zlib.compress(CLEAN))
SCANS = {
  "flate": FLATE,
  "jpeg": scan("/Filter /DCTDecode", encoded("JPEG")),
  "jpeg 2000": scan("/Filter /JPXDecode", encoded("JPEG2000")),
  "ccitt": scan("/Filter /CCITTFaxDecode /DecodeParms << /K -1 /Columns 200 >>", group4(), 1),
  "jbig2": scan("/Filter /JBIG2Decode", jbig2(), 1),
  "stencil": scan("/ImageMask true", np.packbits(CLEAN, axis=1).tobytes(), 1),
}


@pytest.fixture
def read(tmp_path):
  def read(content, **options):
    (tmp_path / "book.pdf").write_bytes(content)
    return read_page(tmp_path / "book.pdf", **options)

  return read


@pytest.mark.parametrize("name", SCANS)
def test_a_scan_keeps_its_own_pixels(read, name, caplog):
  page = read(pdf(SCANS[name]))
  np.testing.assert_array_equal(page.gray > 127, CLEAN > 0)
  assert (page.dpi, page.bilevel, page.negative) == ((144, 144), name != "jpeg", False)
  assert not caplog.records


def coarse(entries="", tone=0):
  size = "/Width 25 /Height 15 /BitsPerComponent 8 /ColorSpace /DeviceGray"
  return stream(f"/Subtype /Image {size} {entries}", bytes([tone]) * 375)


LAYERED = {
  "soft mask": pdf(coarse("/SMask 4 0 R"), second=scan("", (~CLEAN).tobytes())),
  "stencil mask": pdf(coarse("/Mask 4 0 R"), second=SCANS["stencil"]),
  "stencil over paper": pdf(coarse(tone=255), f"{FULL_PAGE} /X4 Do", second=SCANS["stencil"]),
}


@pytest.mark.parametrize("name", LAYERED)
def test_a_layered_scan_has_the_resolution_of_its_finest_layer(read, name):
  page = read(LAYERED[name])
  np.testing.assert_array_equal(page.pixels, CLEAN)
  assert page.dpi == (144, 144)


def test_a_huge_mask_is_refused_from_its_header(read):
  with pytest.raises(InputError, match="past the limit"):
    read(LAYERED["soft mask"].replace(b"/Width 200 /Height 120", b"/Width 99999/Height 9999"))


BLANK = {
  "stencil": pdf(scan("/ImageMask true", b"\xff" * 3000, 1)),
  "inverted stencil": pdf(scan("/ImageMask true /Decode [1 0]", bytes(3000), 1)),
  "soft mask": pdf(coarse("/SMask 4 0 R"), second=scan("", bytes(24000))),
}


@pytest.mark.parametrize("name", BLANK)
def test_a_blank_stencil_or_mask_is_paper(read, name):
  np.testing.assert_array_equal(read(BLANK[name]).pixels, np.full_like(CLEAN, 255))


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(
  "matrix", ["100 0 0 60 0 0", "-100 0 0 60 100 0", "0 60 -100 0 100 0", "0 -60 -100 0 100 60"]
)
def test_a_scan_lies_as_a_viewer_shows_it(read, matrix, rotation):
  content = pdf(FLATE, f"{matrix} cm /X3 Do", page=f"/Rotate {rotation}")
  taken = read(content).gray
  with pdfium.PdfDocument(content) as viewer:
    rendered = viewer[0].render(scale=8).to_pil().convert("L")
  shrunk = rendered.resize(taken.shape[::-1], Image.Resampling.BOX)
  assert taken.size == CLEAN.size
  assert np.mean((np.asarray(shrunk) > 127) != (taken > 127)) < 0.01


def test_recognised_text_and_a_crop_box_leave_it_a_scan(read):
  drawing = f"q {FULL_PAGE} Q BT 3 Tr /F 9 Tf 9 9 Td (Kyrie) Tj ET"
  page = read(pdf(FLATE, drawing, page="/CropBox [10 0 100 55]"))
  np.testing.assert_array_equal(page.gray, CLEAN[10:, 20:])


def test_a_drawn_page_is_rendered_at_the_given_resolution(read):
  page = read(pdf(FLATE, "10 30 80 1 re f"), dpi=216)
  assert (page.shape, page.dpi) == ((180, 300), (216, 216))
  assert np.count_nonzero(page.gray < 128) == 240 * 3


SCAN = f"q {FULL_PAGE} Q"
WORDS = " ".join(f"BT /F 9 Tf 5 {y} Td (Kyrie eleison, Christe) Tj ET" for y in range(4, 55, 8))
STAFF = " ".join(f"5 {y} 90 0.5 re f" for y in (20, 21, 22, 23, 24))
SEAL = picture(np.full((7, 9, 3), (200, 0, 0), np.uint8))
FORM = stream(
  "/Subtype /Form /BBox [0 0 200 120] /Matrix [0.5 0 0 0.5 0 0] "
  "/Resources << /XObject << /I 3 0 R >> >>",
  b"200 0 0 120 0 0 cm /I Do",
)
STILL_A_SCAN = {
  "on white": pdf(FLATE, f"1 g 0 0 100 60 re f {SCAN}"),
  "on a gray mount": pdf(FLATE, f"0.5 g 0 0 110 70 re f {SCAN}", page="/MediaBox [0 0 110 70]"),
  "a stencil on white": pdf(SCANS["stencil"], f"1 g 0 0 100 60 re f 0 g {SCAN}"),
  "over its text": pdf(FLATE, f"{WORDS} {SCAN}"),
  "under clear text": pdf(FLATE, f"{SCAN} /Clear gs {WORDS}"),
  "a stamp of text": pdf(FLATE, f"{SCAN} 60 2 30 6 re S BT /F 4 Tf 62 3 Td (Library) Tj ET"),
  "a stamp of pixels": pdf(FLATE, f"{SCAN} 13 0 0 10 80 5 cm /X4 Do", SEAL),
  "a watermark": pdf(FLATE, f"{SCAN} /Faint gs BT /F 30 Tf .9 .4 -.4 .9 15 2 Tm (COPY) Tj ET"),
  "a mark off the page": pdf(FLATE, f"{SCAN} -900 -900 800 800 re f"),
  "in a form": pdf(FLATE, "/X4 Do", FORM),
}


@pytest.mark.parametrize("name", STILL_A_SCAN)
def test_what_comes_with_a_scan_is_left_out(read, name):
  page = read(STILL_A_SCAN[name])
  np.testing.assert_array_equal(page.pixels, CLEAN)
  assert page.dpi == (144, 144)


NO_SCAN = {
  "a staff on a picture of paper": pdf(coarse(tone=230), f"{SCAN} {STAFF}"),
  "a staff under a stencil": pdf(scan("/ImageMask true", b"\xff" * 3000, 1), f"{STAFF} {SCAN}"),
  "a staff under a faint picture": pdf(coarse(tone=230), f"{STAFF} /Faint gs {SCAN}"),
  "a staff beside a picture": pdf(FLATE, f"{STAFF} 100 0 0 34 0 26 cm /X3 Do"),
  "a staff by a clipped picture": pdf(FLATE, f"{STAFF} 0 40 100 20 re W n {SCAN}"),
}


@pytest.mark.parametrize("name", NO_SCAN)
def test_drawn_music_is_never_left_out(read, name):
  page = read(NO_SCAN[name], dpi=288)
  assert page.shape == (240, 400)
  assert (page.gray[142:160:4, 20:380] < 128).all() and (page.gray[144:160:4, 20:380] > 128).all()


def test_a_fine_scan_that_must_be_rendered_keeps_its_resolution(read):
  fine = picture(np.full((1800, 3000), 255, np.uint8))
  page = read(pdf(fine, f"{SCAN} {STAFF}"))
  assert page.shape == (1800, 3000) and page.gray.min() == 0


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(("rows", "columns"), [(30, 200), (1, 200), (53, 200), (50, 64)])
def test_bands_and_tiles_are_joined_without_a_seam(read, rows, columns, colour):
  whole = np.random.default_rng(0).integers(0, 256, (120, 200, 3) if colour else (120, 200), "u1")
  parts, drawing, unit = [], "", 72 / 350
  for top in range(0, 120, rows):
    for left in range(0, 200, columns):
      part = whole[top : top + rows, left : left + columns]
      place = np.array([part.shape[1], 0, 0, len(part), left, 120 - top - len(part)]) * unit
      drawing += f"q {' '.join(f'{each:.3f}' for each in place)} cm /X{3 + len(parts)} Do Q "
      parts.append(picture(part))
  page = read(book([drawing], parts, "/MediaBox [0 0 41 25]"))
  np.testing.assert_array_equal(page.pixels, whole)
  np.testing.assert_allclose(page.dpi, 350, rtol=0.002)


def test_a_little_ink_that_is_stored_apart_from_the_paper_is_kept(read):
  drawing = f"q {FULL_PAGE} Q 25 0 0 15 0 45 cm /X4 Do"
  page = read(pdf(coarse(tone=255), drawing, SCANS["stencil"]))
  assert page.shape == (480, 800)
  np.testing.assert_array_equal(page.pixels[:120, :200], CLEAN)


def test_a_clipping_path_crops_a_scan(read):
  page = read(pdf(FLATE, f"20 0 80 60 re W n {SCAN}"))
  np.testing.assert_array_equal(page.pixels, CLEAN[:, 40:])


@pytest.mark.parametrize("compressed", [False, True])
def test_a_user_unit_scales_the_resolution(read, compressed):
  options = {"page": "/UserUnit 2", "compressed": compressed}
  assert read(pdf(FLATE, **options)).dpi == (72, 72)
  drawn = read(pdf(FLATE, STAFF, **options), dpi=144)
  assert (drawn.shape, drawn.dpi) == ((240, 400), (144, 144))


@pytest.mark.parametrize(("rotation", "dpi"), [(0, (144, 72)), (90, (72, 144))])
def test_pixels_that_are_not_square_keep_their_grid(read, rotation, dpi):
  page = read(pdf(picture(CLEAN[::2]), page=f"/Rotate {rotation}"))
  np.testing.assert_array_equal(page.pixels, np.rot90(CLEAN[::2], -rotation // 90))
  assert page.dpi == dpi


def test_a_scan_is_not_refused_for_the_size_of_its_paper(read):
  drawing = "1 g 0 0 10000 6000 re f 10000 0 0 6000 0 0 cm /X3 Do"
  page = read(pdf(FLATE, drawing, page="/MediaBox [0 0 10000 6000]"))
  np.testing.assert_array_equal(page.pixels, CLEAN)


LOCK = f"/Encrypt << /Filter /Standard /V 1 /R 2 /P -4 /O <{'1' * 64}> /U <{'2' * 64}> >>"


@pytest.mark.parametrize(
  ("content", "cause"),
  [
    (pdf(FLATE)[:700], "truncated"),
    (pdf(FLATE, trailer=f"{LOCK} /ID [<00> <00>]"), "locked"),
    (pdf(FLATE.replace(b"200 /Height 120", b"20000 /Height 20000")), "past the limit"),
    (pdf(scan("/Filter /DCTDecode", b"not a JPEG")), "damaged"),
  ],
  ids=["cut", "locked", "huge", "broken scan"],
)
def test_a_bad_pdf_is_named_with_its_cause(read, content, cause):
  with pytest.raises(InputError, match=f"book.pdf: .*{cause}"):
    read(content)


TONES = np.random.default_rng(0).integers(0, 4, (120, 200, 3), np.uint8) * np.uint8(85)
PLAIN_IMAGES = {
  "colour": picture(TONES),
  "colour, inverted": picture(TONES, "/Decode [1 0 1 0 1 0]"),
  "gray, inverted": picture(TONES[..., 0], "/Decode [1 0]"),
  "a transparent gray": picture(TONES[..., 0], "/Mask [85 85]"),
  "a transparent colour": picture(TONES, "/Mask [0 0 0 0 0 85]"),
  "one bit, inverted": scan("/Decode [1 0]", TONES.tobytes()[:3000], 1),
  "one bit, transparent": scan("/Mask [0 0]", TONES.tobytes()[:3000], 1),
  "four bits": scan("", TONES.tobytes()[:12000], 4),
  "sixteen bits": scan("", TONES.tobytes()[:48000], 16),
}


@pytest.mark.parametrize("name", PLAIN_IMAGES)
def test_decoding_a_scan_gives_the_pixels_that_drawing_it_does(name, monkeypatch):
  content = book(["0 60 -100 0 100 0 cm /X3 Do"], [PLAIN_IMAGES[name]])
  with contextlib.closing(PdfDocument(pathlib.Path("a"), io.BytesIO(content), 300)) as document:
    decoded = document.read(0).pixels
    monkeypatch.setattr(Layer, "decode", lambda self: None)
    np.testing.assert_array_equal(decoded, document.read(0).pixels)
