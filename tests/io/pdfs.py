"""PDFs built object by object."""

import struct
import zlib


def stream(entries, content):
  return f"<< {entries} /Length {len(content)} >>\nstream\n".encode() + content + b"\nendstream"


def picture(pixels, entries=""):
  colour = "/DeviceRGB" if pixels.ndim == 3 else "/DeviceGray"
  size = f"/Width {pixels.shape[1]} /Height {pixels.shape[0]} /BitsPerComponent 8"
  entries = f"/Subtype /Image {size} /ColorSpace {colour} /Filter /FlateDecode {entries}"
  return stream(entries, zlib.compress(pixels.tobytes()))


def book(drawings, parts=(), page="", trailer="", compressed=False):
  """A page of 100 by 60 units for each drawing.

  Args:
    parts: Objects 3, 4, ... A drawing names object N as /XN, or as the pattern /PN.
    compressed: Whether the pages' dictionaries lie in an object stream.
  """
  numbers = range(3, 3 + len(parts))
  resources = (
    f"/XObject << {' '.join(f'/X{n} {n} 0 R' for n in numbers)} >> "
    f"/Pattern << {' '.join(f'/P{n} {n} 0 R' for n in numbers)} >> "
    "/Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica >> >> "
    "/ExtGState << /Faint << /ca 0.3 >> /Clear << /ca 0 >> >>"
  )
  pages = range(numbers.stop, numbers.stop + 2 * len(drawings), 2)
  kids = " ".join(f"{number} 0 R" for number in pages)
  objects = [
    b"<< /Type /Catalog /Pages 2 0 R >>",
    f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>".encode(),
    *parts,
  ]
  size = "" if "MediaBox" in page else "/MediaBox [0 0 100 60]"
  for number, drawing in zip(pages, drawings, strict=True):
    entries = f"{size} {page} /Contents {number + 1} 0 R /Resources << {resources} >>"
    objects += [f"<< /Type /Page /Parent 2 0 R {entries} >>".encode(), stream("", drawing.encode())]
  return _file(dict(enumerate(objects, 1)), trailer, pages[:1] if compressed else ())


def nested_forms(depth=9):
  """Parts 3, 4, ... for `book`. /X3 draws 10 ** (depth - 1) squares."""
  form = "/Subtype /Form /BBox [0 0 100 60]"
  outer = [
    stream(f"{form} /Resources << /XObject << /F {number + 1} 0 R >> >>", b"/F Do " * 10)
    for number in range(3, 2 + depth)
  ]
  return [*outer, stream(form, b"0 0 9 9 re f")]


def fine_pattern():
  tiles = "/BBox [0 0 90 90] /XStep 0.004 /YStep 0.004 /Resources << >>"
  return stream(f"/PatternType 1 /PaintType 1 /TilingType 1 {tiles}", b"0 0 1 1 re f")


def _file(objects, trailer, packed):
  rows = {}
  for number in packed:
    head, holder = b"%d 0 " % number, max(objects) + 1
    entries = f"/Type /ObjStm /N 1 /First {len(head)} /Filter /FlateDecode"
    objects[holder] = stream(entries, zlib.compress(head + objects.pop(number)))
    rows[number] = 2, holder
  content = b"%PDF-1.6\n"
  for number, body in objects.items():
    rows[number] = 1, len(content)
    content += b"%d 0 obj\n%s\nendobj\n" % (number, body)
  rows = [rows[number] for number in sorted(rows)]
  entries = f"/Size {len(rows) + 1} /Root 1 0 R {trailer}"
  if packed:
    table = b"".join(struct.pack(">BIB", *row, 0) for row in [(0, 0), *rows])
    end = b"%d 0 obj\n%s\nendobj\n" % (
      len(rows) + 1,
      stream(f"/Type /XRef /W [1 4 1] {entries}", table),
    )
  else:
    table = "".join(f"{offset:010d} 00000 n \n" for _, offset in rows)
    end = (
      f"xref\n0 {len(rows) + 1}\n0000000000 65535 f \n{table}trailer\n<< {entries} >>\n".encode()
    )
  return content + end + b"startxref\n%d\n%%%%EOF\n" % len(content)
