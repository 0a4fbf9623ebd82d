import io
import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from staffjax._src.io.read import read_page
from staffjax._src.system.errors import InputError
from tests.io.drawn import ink, score

CLEAN = ink(score(120, 200))
FULL_PAGE = "100 0 0 60 0 0 cm /I Do"  # 144 dpi.


def stream(entries, content):
  return f"<< {entries} /Length {len(content)} >>\nstream\n".encode() + content + b"\nendstream"


def pdf(image, drawing=FULL_PAGE, page="", trailer="", second=b"null"):
  objects = [
    b"<< /Type /Catalog /Pages 2 0 R >>",
    b"<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
    f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 100 60] {page} /Contents 4 0 R /Resources "
    "<< /XObject << /I 5 0 R /J 7 0 R >> /Font << /F 6 0 R >> >> >>".encode(),
    stream("", drawing.encode()),
    image,
    b"<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    second,
  ]
  content, table = b"%PDF-1.5\n", "xref\n0 8\n0000000000 65535 f \n"
  for number, body in enumerate(objects, 1):
    table += f"{len(content):010d} 00000 n \n"
    content += b"%d 0 obj\n%s\nendobj\n" % (number, body)
  end = f"trailer\n<< /Size 8 /Root 1 0 R {trailer} >>\nstartxref\n{len(content)}\n%%EOF\n"
  return content + (table + end).encode()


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
  "soft mask": pdf(coarse("/SMask 7 0 R"), second=scan("", (~CLEAN).tobytes())),
  "stencil mask": pdf(coarse("/Mask 7 0 R"), second=SCANS["stencil"]),
  "stencil over paper": pdf(coarse(tone=255), f"{FULL_PAGE} /J Do", second=SCANS["stencil"]),
}


@pytest.mark.parametrize("name", LAYERED)
def test_a_layered_scan_has_the_resolution_of_its_finest_layer(read, name):
  page = read(LAYERED[name])
  np.testing.assert_array_equal(page.pixels, CLEAN)
  assert page.dpi == (144, 144)


def test_a_huge_mask_is_refused_from_its_header(read):
  with pytest.raises(InputError, match="past the limit"):
    read(LAYERED["soft mask"].replace(b"/Width 200 /Height 120", b"/Width 99999/Height 9999"))


def test_a_blank_stencil_is_a_blank_page(read):
  assert read(pdf(scan("/ImageMask true", b"\xff" * 3000, 1))).gray.min() == 255


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize(
  "matrix", ["100 0 0 60 0 0", "-100 0 0 60 100 0", "0 60 -100 0 100 0", "0 -60 -100 0 100 60"]
)
def test_a_scan_lies_as_a_viewer_shows_it(read, matrix, rotation):
  drawing, turn = f"{matrix} cm /I Do", f"/Rotate {rotation}"
  taken = read(pdf(FLATE, drawing, turn)).gray
  # A second mark, off the page, forces rendering.
  rendered = read(pdf(FLATE, f"q {drawing} Q -9 -9 1 1 re f", turn), dpi=576).gray
  shrunk = Image.fromarray(rendered).resize(taken.shape[::-1], Image.Resampling.BOX)
  assert taken.size == CLEAN.size
  assert np.mean((np.asarray(shrunk) > 127) != (taken > 127)) < 0.01


def test_recognised_text_and_a_crop_box_leave_it_a_scan(read):
  drawing = f"q {FULL_PAGE} Q BT 3 Tr /F 9 Tf 9 9 Td (Kyrie) Tj ET"
  page = read(pdf(FLATE, drawing, "/CropBox [10 0 100 55]"))
  np.testing.assert_array_equal(page.gray, CLEAN[10:, 20:])


def test_a_drawn_page_is_rendered_at_the_given_resolution(read):
  page = read(pdf(FLATE, "10 30 80 1 re f"), dpi=216)
  assert (page.shape, page.dpi) == ((180, 300), (216, 216))
  assert np.count_nonzero(page.gray < 128) == 240 * 3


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
