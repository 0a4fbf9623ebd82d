"""Turns a path, a Pillow image or an array into an upright `Page`."""

import contextlib
import os
import pathlib
import stat
from typing import BinaryIO, Protocol

import numpy as np
from PIL import Image

from staffjax._src.io import formats, limits, raster
from staffjax._src.io.names import Alias, Named, printable
from staffjax._src.io.pixels import to_pixels
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

DEFAULT_DPI = 300

Source = str | os.PathLike[str] | Image.Image | np.ndarray


class Document(Protocol):
  """An open file of one or more pages, counted from 0. Threads may share it."""

  @property
  def rendered(self) -> bool:
    """Whether the `dpi` it was opened with can affect its pages."""

  def __len__(self) -> int: ...

  def area(self, index: int) -> int:
    """The pixels that `read` will decode, from the header. A PDF may only estimate them."""

  def read(self, index: int) -> Page: ...

  def close(self) -> None: ...


def read_page(source: Source, index: int | None = None, *, dpi: float = DEFAULT_DPI) -> Page:
  """Reads one page.

  Args:
    source: A path, a Pillow image, or a gray, RGB or RGBA array of bool, integers, or floats
      from 0 to 1.
    index: Which page of a file, from 0. A file of several pages needs it.
    dpi: The resolution for a PDF page that is not a scan.

  Raises:
    InputError: The source is missing, damaged, too large or no image.
  """
  if isinstance(source, Image.Image):
    return raster.page_of_image(source)
  if not isinstance(source, str | os.PathLike):
    return _page_of_array(source)
  with contextlib.closing(open_document(source, dpi=dpi)) as document:
    count = len(document)
    if index is None and count > 1:
      raise InputError(
        f"{printable(source)}: it holds {count} pages, not one. Give a page index from 0 to "
        f"{count - 1}, or run `staffjax remove` on the file."
      )
    if not 0 <= (index or 0) < count:
      raise InputError(
        f"{printable(source)}: it has no page of index {index}. Choose from 0 to {count - 1}."
      )
    return document.read(index or 0)


def open_document(
  path: str | os.PathLike[str], *, dpi: float = DEFAULT_DPI, alias: Alias | None = None
) -> Document:
  """Opens a file by what it holds, whatever its extension. Only headers are read."""
  path = pathlib.Path(path)
  named = alias or path
  where = printable(named)
  try:
    if not stat.S_ISREG(path.stat().st_mode):  # Opening a pipe would wait for ever.
      raise InputError(f"{where}: it is not a regular file. Give the path of an image or a PDF.")
    with contextlib.ExitStack() as on_failure:
      file = on_failure.enter_context(path.open("rb"))
      head = file.read(formats.HEAD_BYTES)
      kind = formats.sniff(head)
      if not head:
        raise InputError(f"{where}: the file is empty. Copy or export it again.")
      if kind is None:
        raise InputError(f"{where}: it is not a known kind of image. Save it as {formats.NAMES}.")
      document: Document
      if kind == "PDF":
        from staffjax._src.io.pdf.document import PdfDocument

        document = PdfDocument(named, file, dpi)
      else:
        document = _open_image(named, file, kind)
      on_failure.pop_all()
      return document
  except OSError as error:
    raise unreadable(named, error) from error


def _open_image(path: Named, file: BinaryIO, kind: str) -> Document:
  try:
    return raster.RasterDocument(path, file, kind)
  except raster.UncommonTiffError:
    from staffjax._src.io.tiff import TiffDocument

    return TiffDocument(path, file)


def unreadable(path: os.PathLike[str], error: OSError) -> InputError:
  if isinstance(error, FileNotFoundError):
    return InputError(f"{printable(path)}: no such file or folder. Check the path.")
  return InputError(
    f"{printable(path)}: it cannot be read ({error.strerror or error}). "
    "Check its permissions and its drive."
  )


def _page_of_array(source: object) -> Page:
  samples = np.asarray(source)
  if samples.dtype.kind not in "buif":
    raise InputError(
      f"a {type(source).__name__} of type {samples.dtype} is no page. "
      "Give a path, a PIL image or an array of numbers."
    )
  where = f"array of shape {samples.shape}"
  if samples.ndim != 2 and not (samples.ndim == 3 and 1 <= samples.shape[2] <= 4):
    raise InputError(
      f"{where}: it is no page. Give (height, width) or (height, width, channels), "
      "with at most four channels."
    )
  limits.check_size(where, samples.shape[1], samples.shape[0])
  # Resampling overshoots a little, so the range has some slack. NaN fails both comparisons.
  if samples.dtype.kind == "f" and not (samples.min() > -0.5 and samples.max() < 1.5):
    raise InputError(
      f"{where}: its floats run from {samples.min():g} to {samples.max():g}. "
      "Scale them to run from 0 to 1, or convert them to uint8."
    )
  return Page.of(to_pixels(samples))
