"""A book as a PDF, each page one picture at its true size."""

import dataclasses
import io
import math
import pathlib
import zlib
from typing import Any

import numpy as np
import pypdf
from PIL import Image, TiffImagePlugin
from pypdf import generic

from staffjax._src.apps.collection.leaves import Leaf
from staffjax._src.pages.io.names import printable
from staffjax._src.system.files import atomic_write
from staffjax._src.system.version import VERSION

_POINTS_AN_INCH = 72
_LONGEST_SIDE = 14_400  # In units. Readers show no more.
_LONGEST_JPEG = 65500


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sheet:
  """A page, ready to bind. `entries` describe the picture in `data`, and `size` is in points."""

  title: str
  data: bytes
  entries: dict[str, Any]
  size: tuple[float, float]
  states_dpi: bool


def make_sheet(leaf: Leaf, assumed_dpi: float) -> Sheet:
  """A picture of two tones is stored exactly: as CCITT Group 4 if they are black and white."""
  image = leaf.image()
  stated = image.info.get("dpi")
  states_dpi = bool(stated and min(stated) >= 1)
  # A PNG holds whole pixels a metre, which turns 300 dpi into 299.9994.
  dpi = (
    [round(d) if abs(d - round(d)) < 0.02 else d for d in stated]
    if stated and states_dpi
    else [assumed_dpi] * 2
  )
  data, entries = _encode(image)
  canvas = leaf.record.get("canvas")
  return Sheet(
    title=printable((canvas and canvas["label"]) or leaf.record["name"]),
    data=data,
    entries={"Type": "/XObject", "Subtype": "/Image", "Width": image.width, "Height": image.height}
    | entries,
    size=(image.width / dpi[0] * _POINTS_AN_INCH, image.height / dpi[1] * _POINTS_AN_INCH),
    states_dpi=states_dpi,
  )


class Binder:
  """Holds a book's compressed pages in memory until it is written."""

  def __init__(self, title: str) -> None:
    self._writer = pypdf.PdfWriter()
    self._writer.pdf_header = "%PDF-1.6"
    producer = f"staffjax {VERSION}"
    self._writer.add_metadata({"/Title": printable(title), "/Producer": producer})

  def add(self, sheet: Sheet) -> None:
    unit = math.ceil(max(sheet.size) / _LONGEST_SIDE)
    width, height = (side / unit for side in sheet.size)
    page = self._writer.add_blank_page(width, height)
    picture, drawing = generic.StreamObject(), generic.StreamObject()
    picture.set_data(sheet.data)
    picture.update(_object(sheet.entries))
    drawing.set_data(f"{width:.5f} 0 0 {height:.5f} 0 0 cm /Page Do".encode())
    add = self._writer._add_object  # pypdf has no public way to add a picture as it is encoded.
    page.update(
      _object({"Contents": add(drawing), "Resources": {"XObject": {"Page": add(picture)}}})
    )
    if unit > 1:
      page.update(_object({"UserUnit": unit}))
    self._writer.add_outline_item(title=sheet.title, page_number=page)

  def __len__(self) -> int:
    return len(self._writer.pages)

  def write(self, path: pathlib.Path) -> None:
    with atomic_write(path) as file:
      self._writer.write(file)


def _encode(image: Image.Image) -> tuple[bytes, dict[str, Any]]:
  tones = image.getcolors(2)
  if image.mode == "1" or (tones and {tone for _, tone in tones} <= {0, 255}):
    parameters = {"K": -1, "Columns": image.width, "Rows": image.height}
    entries = {"Filter": "/CCITTFaxDecode", "DecodeParms": parameters, "BitsPerComponent": 1}
    return _group_4(np.asarray(image) == 0), entries | {"ColorSpace": "/DeviceGray"}
  entries = {
    "BitsPerComponent": 8,
    "ColorSpace": "/DeviceGray" if image.mode == "L" else "/DeviceRGB",
  }
  if tones or max(image.size) > _LONGEST_JPEG:
    return zlib.compress(image.tobytes()), entries | {"Filter": "/FlateDecode"}
  file = io.BytesIO()
  image.save(file, "JPEG", quality=90, subsampling=0)
  return file.getvalue(), entries | {"Filter": "/DCTDecode"}


def _group_4(ink: np.ndarray) -> bytes:
  """The one strip of a TIFF, in which a set bit is black, as in a fax."""
  file = io.BytesIO()
  Image.fromarray(ink).save(file, "TIFF", compression="group4", strip_size=ink.size + 8 * len(ink))
  file.seek(0)
  tags = TiffImagePlugin.TiffImageFile(file).tag_v2
  [start], [size] = tags[TiffImagePlugin.STRIPOFFSETS], tags[TiffImagePlugin.STRIPBYTECOUNTS]
  return file.getvalue()[start : start + size]


def _object(value: Any) -> Any:
  if isinstance(value, generic.PdfObject):
    return value
  if isinstance(value, dict):
    return generic.DictionaryObject({_object(f"/{k}"): _object(v) for k, v in value.items()})
  return generic.NameObject(value) if isinstance(value, str) else generic.NumberObject(value)
