"""Turns a file, a Pillow image or an array into an upright `Page`."""

import contextlib
import io
import numbers
import os
import pathlib
import stat
from typing import Any, BinaryIO, TypeGuard

import numpy as np
from PIL import Image

from staffjax._src.pages.io import formats, limits, raster
from staffjax._src.pages.io.document import Document
from staffjax._src.pages.io.names import Alias, Named, printable
from staffjax._src.pages.io.pixels import to_pixels
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError, UsageError

DEFAULT_DPI = 300

_Bytes = bytes | bytearray | memoryview
Encoded = str | os.PathLike[str] | _Bytes | BinaryIO
Source = Encoded | Image.Image | np.ndarray


def read_page(
  source: Source,
  index: int | None = None,
  *,
  dpi: float = DEFAULT_DPI,
  timeout: float | None = None,
) -> Page:
  """Reads one page. It shares no memory with `source`.

  Args:
    source: A path, a file's bytes, an open binary file, a Pillow image, or a gray, RGB or RGBA
      array of bool, integers, or floats from 0 to 1.
    index: Which page, from 0. A file of several pages needs it.
    dpi: The resolution for a PDF page that is not a scan.
    timeout: The most seconds to decode it, unless it is a plain PNG, JPEG or TIFF. By default
      that depends on its size.

  Raises:
    InputError: The source is missing, damaged, too large or no image.
    UsageError: Another argument is wrong.
  """
  if index is not None and (isinstance(index, bool) or not isinstance(index, numbers.Integral)):
    raise UsageError(f"the page is {index!r:.60}. Give a whole number, counted from 0.")
  if isinstance(source, Image.Image):
    if index is not None:
      _check_index("the PIL image", index, count_pages(source))
    return raster.page_of_image(source, index)
  if not _is_encoded(source):
    page = _page_of_array(source)
    _check_index("the array", index, 1)
    return page
  with contextlib.closing(open_document(source, dpi=dpi, timeout=timeout)) as document:
    _check_index(printable(_name_of(source)), index, len(document))
    return document.read(int(index or 0))


def count_pages(source: Source) -> int:
  """How many pages a file, an image or an array holds. None of them is decoded."""
  if isinstance(source, Image.Image):
    return raster.count_frames(source)
  if not _is_encoded(source):
    _samples_of(source)
    return 1
  with contextlib.closing(open_document(source)) as document:
    return len(document)


def open_document(
  source: Encoded,
  *,
  dpi: float = DEFAULT_DPI,
  alias: Alias | None = None,
  timeout: float | None = None,
) -> Document:
  """Opens a file by what it holds, whatever its extension. Only headers are parsed.

  Threads may share the document. An open file is read from its start, and left where it stood.
  """
  _check_positive("dpi", dpi)
  if timeout is not None:
    _check_positive("the time limit", timeout)
  named = alias or _name_of(source)
  where = printable(named)
  try:
    with contextlib.ExitStack() as on_failure:
      file = on_failure.enter_context(_open_file(source, where))
      head = file.read(formats.HEAD_BYTES)
      kind = formats.sniff(head)
      if not head:
        raise InputError(f"{where}: the file is empty. Copy or export it again.")
      if kind is None:
        raise InputError(f"{where}: it is not a known kind of image. Save it as {formats.NAMES}.")
      document: Document | None = raster.open_if_bounded(named, file, kind)
      if document is None:
        from staffjax._src.pages.io.isolated import IsolatedDocument

        document = IsolatedDocument(named, file, kind, dpi, timeout)
      on_failure.pop_all()
      return document
  except OSError as error:
    raise unreadable(named, error) from error


def unreadable(path: os.PathLike[str], error: OSError) -> InputError:
  if isinstance(error, FileNotFoundError):
    return InputError(f"{printable(path)}: no such file or folder. Check the path.")
  return InputError(
    f"{printable(path)}: it cannot be read ({error.strerror or error}). "
    "Check its permissions and its drive."
  )


def _is_encoded(source: object) -> TypeGuard[Encoded]:
  return isinstance(source, str | os.PathLike | _Bytes) or hasattr(source, "read")


def _name_of(source: Encoded) -> Named:
  if isinstance(source, str | os.PathLike):
    return pathlib.Path(os.fsdecode(source))
  if isinstance(source, _Bytes):
    return Alias("the bytes given", "page")
  name = getattr(source, "name", None)
  return pathlib.Path(name) if name and isinstance(name, str) else Alias("the open file", "page")


def _open_file(source: Encoded, where: str) -> BinaryIO:
  if isinstance(source, _Bytes):
    return io.BytesIO(bytes(source))
  if not isinstance(source, str | os.PathLike):
    return io.BytesIO(_content_of(source, where))
  if isinstance(source, str) and source.startswith(("http://", "https://", "s3://", "gs://")):
    raise InputError("the image is an address, not a path. Give addresses to `Remover.map`.")
  path = pathlib.Path(os.fsdecode(source))
  try:
    mode = path.stat().st_mode
  except ValueError as error:
    raise InputError(f"{where[:200]}: no file can have this name. Check the path.") from error
  if not stat.S_ISREG(mode):  # Opening a pipe would wait for ever.
    raise InputError(f"{where}: it is not a regular file. Give the path of an image or a PDF.")
  return path.open("rb")


def _content_of(file: BinaryIO, where: str) -> bytes:
  if getattr(file, "closed", False):
    raise InputError(f"{where}: the file is closed. Give it while it is open, or give its path.")
  content = None
  if not isinstance(file, io.TextIOBase):
    with contextlib.ExitStack() as after:
      if getattr(file, "seekable", bool)():
        after.callback(file.seek, file.tell())
        file.seek(0)
      with contextlib.suppress(UnicodeDecodeError, io.UnsupportedOperation):
        content = file.read()
  if not isinstance(content, _Bytes):
    raise InputError(f"{where}: the file is not open to read bytes. Open it with the mode 'rb'.")
  return content


def _check_index(where: str, index: int | None, count: int) -> None:
  if index is None and count > 1:
    raise InputError(
      f"{where}: it holds {count} pages, not one. Give page= a number from 0 to {count - 1}, "
      "or give the file to `Remover.map` or `staffjax remove`."
    )
  if not 0 <= (index or 0) < count:
    raise InputError(f"{where}: it has no page of index {index}. Choose from 0 to {count - 1}.")


def _check_positive(name: str, value: Any) -> None:
  if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1e6:
    raise UsageError(f"{name} is {value!r:.60}. Give a number above 0 and below a million.")


def _page_of_array(source: object) -> Page:
  samples = _samples_of(source)
  # Resampling overshoots a little, so the range has some slack. NaN fails both comparisons.
  if samples.dtype.kind == "f" and not (samples.min() > -0.5 and samples.max() < 1.5):
    raise InputError(
      f"array of shape {samples.shape}: its floats run from {samples.min():g} to "
      f"{samples.max():g}. Scale them to run from 0 to 1, or convert them to uint8."
    )
  pixels = to_pixels(samples)
  return Page.of(pixels.copy() if np.may_share_memory(pixels, samples) else pixels)


def _samples_of(source: object) -> np.ndarray:
  remedy = "Give a path, bytes, an open file, a PIL image or an array of numbers."
  try:
    samples = np.asarray(source)
  except (ValueError, TypeError, RuntimeError) as error:  # Ragged lists, tensors on a GPU.
    cause = " ".join(str(error).split()).rstrip(".")[:200]
    raise InputError(f"a {type(source).__name__} is no page ({cause}). {remedy}") from error
  if samples.dtype.kind not in "buif":
    raise InputError(f"a {type(source).__name__} of type {samples.dtype} is no page. {remedy}")
  where = f"array of shape {samples.shape}"
  if samples.ndim != 2 and not (samples.ndim == 3 and 1 <= samples.shape[2] <= 4):
    raise InputError(
      f"{where}: it is no page. Give (height, width) or (height, width, channels), "
      "with at most four channels."
    )
  limits.check_size(where, samples.shape[1], samples.shape[0])
  return samples
