"""A book as a PDF, each page one picture at its true size."""

import dataclasses
import io
import pathlib

import img2pdf
import pypdf
from PIL import Image

from staffjax._src.apps.collection.leaves import Leaf
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.pixels import stated_dpi
from staffjax._src.system.files import atomic_write
from staffjax._src.system.version import VERSION

_LONGEST_JPEG = 65500


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sheet:
  """One page as a PDF of its own, ready to bind."""

  title: str
  pdf: bytes
  states_dpi: bool


def make_sheet(leaf: Leaf, assumed_dpi: float) -> Sheet:
  """A picture of two tones is stored exactly: as CCITT Group 4 if they are black and white."""
  image = leaf.image()
  dpi = stated_dpi(*image.info.get("dpi", (0, 0)))
  layout = img2pdf.get_fixed_dpi_layout_fun(dpi or (assumed_dpi, assumed_dpi))
  pdf = img2pdf.convert(
    _encode(image), layout_fun=layout, engine=img2pdf.Engine.internal, nodate=True
  )
  canvas = leaf.record.get("canvas")
  title = printable((canvas and canvas["label"]) or leaf.record["name"])
  return Sheet(title=title, pdf=pdf, states_dpi=bool(dpi))


class Binder:
  """Holds a book's compressed pages in memory until it is written."""

  def __init__(self, title: str) -> None:
    self._writer = pypdf.PdfWriter()
    self._writer.pdf_header = "%PDF-1.6"
    self._writer.add_metadata({"/Title": printable(title), "/Producer": f"staffjax {VERSION}"})

  def add(self, sheet: Sheet) -> None:
    page = self._writer.add_page(pypdf.PdfReader(io.BytesIO(sheet.pdf)).pages[0])
    self._writer.reset_translation()  # It would keep every page a second time.
    self._writer.add_outline_item(title=sheet.title, page_number=page)

  def __len__(self) -> int:
    return len(self._writer.pages)

  def write(self, path: pathlib.Path) -> None:
    with atomic_write(path) as file:
      self._writer.write(file)


def _encode(image: Image.Image) -> bytes:
  """A file that img2pdf embeds as it is, with its colour profile."""
  file, tones, profile = io.BytesIO(), image.getcolors(2), image.info.get("icc_profile")
  if tones and {tone for _, tone in tones} <= {0, 255}:
    bits = image.convert("1", dither=Image.Dither.NONE)
    bits.save(file, "TIFF", compression="group4", strip_size=2**31, icc_profile=None)
  elif tones or max(image.size) > _LONGEST_JPEG:
    image.save(file, "PNG", compress_level=1)
  else:
    image.save(file, "JPEG", quality=90, subsampling=0, icc_profile=profile)
  return file.getvalue()
