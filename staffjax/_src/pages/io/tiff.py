"""TIFF in all its forms, through tifffile. Plain ones take the quicker way in `raster.py`."""

import logging
import struct
import threading
from typing import Any, BinaryIO

import cv2
import numpy as np
import tifffile
from PIL import Image
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from staffjax._src.pages.io import limits
from staffjax._src.pages.io.failures import decoding, unsupported
from staffjax._src.pages.io.names import Named, page_place, printable
from staffjax._src.pages.io.pixels import dpi_of_tags, to_bytes, to_pixels, unsigned, upright
from staffjax._src.pages.page import Page, Pixels

# It logs what it finds odd. Whatever matters gets a line of our own.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_THUMBNAIL, _MASK = 0b001, 0b100  # Bits of NewSubfileType.
_COLOURS = {
  PHOTOMETRIC.MINISWHITE: 1,
  PHOTOMETRIC.MINISBLACK: 1,
  PHOTOMETRIC.PALETTE: 1,
  PHOTOMETRIC.RGB: 3,
  PHOTOMETRIC.YCBCR: 3,
  PHOTOMETRIC.CIELAB: 3,
  PHOTOMETRIC.SEPARATED: 4,
}
_JPEG = (6, 7, 33007, 34892)
_MAX_SAMPLES = 16


class TiffDocument:
  """The pages of a TIFF, without its thumbnails and masks. Takes over `file`."""

  rendered = False

  def __init__(self, path: Named, file: BinaryIO) -> None:
    self._path, self._file = path, file
    self._lock = threading.RLock()
    with decoding(printable(path), "TIFF"):
      file.seek(0)
      # Without these it reads the layouts of microscopes' own formats into the pages.
      self._tiff: Any = tifffile.TiffFile(file, is_lsm=False, is_ndpi=False, is_scanimage=False)
      self._pages = self._find_pages()

  def __len__(self) -> int:
    return len(self._pages)

  def area(self, index: int) -> int:
    with decoding(self._place(index), "TIFF"):
      return _area(self._checked(index))

  def read(self, index: int) -> Page:
    with decoding(self._place(index), "TIFF"):
      page = self._checked(index)
      planes = page.asarray(squeeze=False, lock=self._lock, maxworkers=1)[:, 0]
      samples = planes[0] if len(planes) == 1 else np.moveaxis(planes[..., 0], 0, -1)
      with self._lock:  # Tags are read on first use.
        orientation, dpi, palette = page.tags.valueof(274), _resolution(page), page.colormap
        profile = page.iccprofile
      pixels = _pixels(page, samples, palette)
    orientation = orientation if orientation in range(1, 9) else 1
    dpi = dpi[::-1] if dpi and orientation >= 5 else dpi
    name = printable(self._path.name)
    return Page.of(upright(pixels, orientation), dpi=dpi, name=name, profile=profile)

  def close(self) -> None:
    self._tiff.close()
    self._file.close()

  def _place(self, index: int) -> str:
    return page_place(self._path, index, len(self))

  def _find_pages(self) -> list[Any]:
    """None stands for whatever follows a break in the file."""
    pages: list[Any] = []
    listed: list[Any] = []
    seen: set[int] = set()
    try:
      for entry in self._tiff.pages:
        if entry.offset in seen:  # Directories may form a loop.
          return pages or [max(listed, key=_area)]
        seen.add(entry.offset)
        listed.append(entry)
        # A thumbnail may hold its page as a SubIFD, and a page its smaller copies.
        family = [entry, *(entry.pages or ())]
        whole = [part for part in family if not part.subfiletype & _THUMBNAIL and _shows(part)]
        if whole:
          pages.append(max(whole, key=_area))
        if len(pages) > limits.MAX_PAGES or len(listed) > 10 * limits.MAX_PAGES:
          break
      broken = self._breaks_off(listed)
    except (tifffile.TiffFileError, struct.error, EOFError, IndexError):
      broken = True
    limits.check_page_count(printable(self._path), len(pages))
    if broken:
      return [*pages, None]
    return pages or [max(listed, key=_area)]

  def _breaks_off(self, listed: list[Any]) -> bool:
    """tifffile stops without an error where an offset points past the end."""
    end = self._tiff.filehandle.size
    if not listed or any(offset >= end for page in listed for offset in page.subifds or ()):
      return True
    layout = self._tiff.tiff
    self._file.seek(self._tiff.pages.next_page_offset)
    (following,) = struct.unpack(layout.offsetformat, self._file.read(layout.offsetsize))
    return following != 0 and following not in {page.offset for page in listed}

  def _checked(self, index: int) -> Any:
    page, where = self._pages[index], self._place(index)
    if page is None:
      raise EOFError("the list of pages breaks off here")
    limits.check_size(where, page.imagewidth, page.imagelength)
    if page.is_tiled:
      limits.check_size(where, page.tilewidth, page.tilelength)
    if feature := _unsupported_feature(page):
      raise unsupported(where, "TIFF", feature)
    ends = [sum(span) for span in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if len(ends) < np.prod(page.chunked) or max(ends) > self._tiff.filehandle.size:
      raise EOFError("the pixels break off")
    return page


def _area(page: Any) -> int:
  return page.imagewidth * page.imagelength


def _shows(page: Any) -> bool:
  return not page.subfiletype & _MASK and page.photometric != PHOTOMETRIC.MASK


def _unsupported_feature(page: Any) -> str | None:
  def name(value: Any) -> str:
    return getattr(value, "name", str(value))

  if page.compression not in tifffile.TIFF.DECOMPRESSORS:
    return f"compression {name(page.compression)}"
  if page.predictor not in tifffile.TIFF.UNPREDICTORS:
    return f"predictor {name(page.predictor)}"
  if page.photometric not in _COLOURS:
    return f"colour space {name(page.photometric)}"
  if page.dtype is None or page.dtype.kind not in "buif":
    return f"{page.bitspersample}-bit samples of format {name(page.sampleformat)}"
  if page.imagedepth > 1:
    return f"a volume of {page.imagedepth} slices"
  if not _COLOURS[page.photometric] <= page.samplesperpixel <= _MAX_SAMPLES:
    return f"{page.samplesperpixel} samples a pixel in colour space {name(page.photometric)}"
  return None


def _pixels(page: Any, samples: np.ndarray, palette: np.ndarray | None) -> Pixels:
  """From (height, width, samples) as stored."""
  bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
  count = _COLOURS[page.photometric]
  samples = unsigned(samples, bits) if page.photometric != PHOTOMETRIC.CIELAB else samples
  stored = samples[..., :count]
  if page.photometric == PHOTOMETRIC.PALETTE:
    if palette is None:
      raise ValueError("its palette is missing")
    table = to_bytes(palette.T, outliers=0)
    colour = table[stored[..., 0].astype(np.uint16)]
  elif page.photometric == PHOTOMETRIC.CIELAB:
    signed = stored.view(f"i{stored.itemsize}")[..., 1:]
    lab = np.dstack([stored[..., 0] * (100 / (2**bits - 1)), signed / 2 ** (bits - 8)])
    colour = to_bytes(cv2.cvtColor(lab.astype(np.float32), cv2.COLOR_Lab2RGB))
  else:
    colour = to_bytes(stored, bits)
  if page.photometric == PHOTOMETRIC.MINISWHITE:
    colour = ~colour
  elif page.photometric == PHOTOMETRIC.SEPARATED:
    colour = _through_pillow(colour, "CMYK")
  elif page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG:
    colour = _through_pillow(colour, "YCbCr")

  # Other extra samples, such as a scanner's infrared, are no part of the picture.
  extras = list(page.extrasamples)[: samples.shape[2] - count]
  kind = next((k for k in (EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA) if k in extras), None)
  if kind is None:
    return to_pixels(colour)
  alpha = to_bytes(samples[..., count + extras.index(kind), None], bits)
  if kind == EXTRASAMPLE.ASSOCALPHA and alpha.any():  # The colours are already multiplied by it.
    return to_pixels(np.minimum(colour, alpha) + ~alpha)
  return to_pixels(np.concatenate([colour, alpha], axis=2))


def _through_pillow(colour: np.ndarray, mode: str) -> np.ndarray:
  return np.asarray(Image.frombytes(mode, colour.shape[1::-1], colour.tobytes()).convert("RGB"))


def _resolution(page: Any) -> tuple[float, float] | None:
  try:
    across = page.tags.valueof(282)
    x, y = (dots / length for dots, length in (across, page.tags.valueof(283, across)))
    return dpi_of_tags(x, y, page.tags.valueof(296, 2))
  except (TypeError, ValueError, ZeroDivisionError):
    return None
