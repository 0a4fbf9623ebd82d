"""Image files, through Pillow."""

import contextlib
import functools
import math
import pathlib
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

import cv2
import numpy as np
from PIL import ExifTags, Image

from staffjax._src.io import limits, png
from staffjax._src.io.names import page_place, printable
from staffjax._src.io.pixels import to_pixels, upright
from staffjax._src.pages.page import Page
from staffjax._src.system.errors import InputError

# Pillow's own limit is below the size of a large folio, and can only be set for the process.
if Image.MAX_IMAGE_PIXELS is not None:
  Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, limits.MAX_PIXELS)

_TAG = ExifTags.Base
_THUMBNAIL_OR_MASK = 0b101  # Bits of a TIFF's NewSubfileType.
_PNG_END = b"IEND\xaeB`\x82"


class RasterDocument:
  """The pages of an image file. Takes over `file`, which also spares Pillow's memory mapping:
  that misreads uncompressed TIFFs that lie on their side."""

  rendered = False

  def __init__(self, path: pathlib.Path, file: BinaryIO, kind: str) -> None:
    self._path, self._file, self._kind = path, file, kind
    self._lock = threading.Lock()
    if kind == "HEIF":
      _register_heif()
    with decoding(printable(path), kind):
      self._image = Image.open(file, formats=[kind])
      self._frames = self._find_frames()

  def __len__(self) -> int:
    return len(self._frames)

  def area(self, index: int) -> int:
    with self._frame(index) as image:
      return image.width * image.height

  def read(self, index: int) -> Page:
    with self._frame(index) as image:
      samples = self._decode_quickly(image)
      samples, orientation, dpi = _unpack(image, samples)
      if len(self) == 1:
        self._image = Image.open(self._file, formats=[self._kind])  # Frees Pillow's copy.
    return _page(samples, orientation, dpi, printable(self._path.name))

  def close(self) -> None:
    self._image.close()
    self._file.close()

  @contextlib.contextmanager
  def _frame(self, index: int) -> Iterator[Image.Image]:
    where = page_place(self._path, index, len(self))
    with self._lock, decoding(where, self._kind):
      frame = self._frames[index]
      if frame is None:
        raise EOFError("the list of pages breaks off here")
      try:
        self._image.seek(frame)
        limits.check_size(where, *self._image.size)
        yield self._image
      except Exception:
        # After a failure Pillow may hand out the half-decoded frame as if it were whole.
        self._image = Image.open(self._file, formats=[self._kind])
        raise

  def _find_frames(self) -> list[int | None]:
    """The frames that are pages. None stands for whatever follows a break in the file."""
    if self._kind in ("JPEG", "HEIF", "AVIF"):
      return [self._image.tell()]  # A camera's further frames are previews and depth maps.
    if self._kind != "TIFF":
      count = getattr(self._image, "n_frames", 1)
      limits.check_page_count(printable(self._path), count)
      return list(range(count))
    tiff: Any = self._image
    frames: list[int | None] = []
    while True:
      if not tiff.tag_v2.get(_TAG.NewSubfileType, 0) & _THUMBNAIL_OR_MASK:
        frames.append(tiff.tell())
      limits.check_page_count(printable(self._path), len(frames))
      if not tiff.tag_v2.next:
        break
      try:
        tiff.seek(tiff.tell() + 1)
      except Exception:
        self._image = Image.open(self._file, formats=[self._kind])
        return [*frames, None]
    return frames or [0]

  def _decode_quickly(self, image: Image.Image) -> np.ndarray | None:
    """OpenCV takes half of Pillow's time on a colour JPEG and a fifth less on a gray PNG.

    It says nothing useful about damage, so it only gets plain files that end as they should.
    """
    plain = {("JPEG", "RGB"): b"\xff\xd9", ("PNG", "L"): _PNG_END, ("PNG", "1"): _PNG_END}
    ending = plain.get((self._kind, image.mode))
    if ending is None or len(self) > 1 or "transparency" in image.info:
      return None
    self._file.seek(0)
    data = self._file.read()
    if not data.endswith(ending) or (self._kind == "PNG" and (b"eXIf" in data or b"iCCP" in data)):
      return None
    if image.mode == "1":
      return png.decode_bilevel(data)
    colour = cv2.IMREAD_COLOR_RGB if image.mode == "RGB" else cv2.IMREAD_GRAYSCALE
    try:
      return cv2.imdecode(np.frombuffer(data, np.uint8), colour | cv2.IMREAD_IGNORE_ORIENTATION)
    except cv2.error:
      return None


def page_of_image(image: Image.Image) -> Page:
  """The current frame of a Pillow image."""
  filename = getattr(image, "filename", "")
  path = pathlib.Path(filename if filename and isinstance(filename, str) else "page")
  with decoding(printable(path), image.format or "image"):
    limits.check_size(printable(path), *image.size)
    return _page(*_unpack(image, None), printable(path.name))


@contextlib.contextmanager
def decoding(where: str, kind: str) -> Iterator[None]:
  """Turns a decoder's failure into one line. On damaged data they raise nearly any exception."""
  try:
    yield
  except (InputError, MemoryError):
    raise
  except Image.DecompressionBombError as error:
    raise limits.too_large(where, "its size") from error
  except Exception as error:
    unknown = isinstance(error, Image.UnidentifiedImageError)
    cause = "its header cannot be read" if unknown else " ".join(str(error).split()).rstrip(".")
    raise InputError(
      f"{where}: the {kind} data is truncated or damaged ({cause}). Copy or export the file again."
    ) from error


def _unpack(
  image: Image.Image, samples: np.ndarray | None
) -> tuple[np.ndarray, int, tuple[float, float] | None]:
  """Samples, the orientation still to apply to them, and the resolution of the upright page."""
  if image.format == "TIFF":
    stated = _orientation(image)  # Loading a TIFF applies the tag and drops it.
    image.load()
    to_apply = _orientation(image)
  else:
    if samples is None:
      image.load()
    stated = to_apply = _orientation(image)
  dpi = _resolution(image)
  if dpi and stated >= 5:
    dpi = dpi[::-1]
  return _samples(image) if samples is None else samples, to_apply, dpi


def _page(
  samples: np.ndarray, orientation: int, dpi: tuple[float, float] | None, name: str
) -> Page:
  return Page.of(upright(to_pixels(samples), orientation), dpi=dpi, name=name)


def _samples(image: Image.Image) -> np.ndarray:
  if image.mode.startswith(("I", "F")):  # Pillow would clip these at 255, not scale them.
    samples = np.asarray(image)
    if samples.dtype.kind == "f":
      samples = np.nan_to_num(samples, posinf=0, neginf=0)
    if "transparency" in image.info:
      samples = np.where(samples == image.info["transparency"], 65535, samples)
    white_is_zero = getattr(image, "tag_v2", {}).get(_TAG.PhotometricInterpretation) == 0
    return ~to_pixels(samples) if white_is_zero else samples
  if image.mode not in ("LA", "RGBA") and image.has_transparency_data:
    image = image.convert("LA" if image.mode == "La" else "RGBA")
  elif image.mode == "1":
    return np.frombuffer(image.tobytes("raw", "L"), np.uint8).reshape(image.height, image.width)
  elif image.mode == "P":
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    image = image.convert("L" if (palette == palette[:, :1]).all() else "RGB")
  elif image.mode not in ("L", "LA", "RGB", "RGBA"):
    image = image.convert("RGB")
  return np.asarray(image)


def _orientation(image: Image.Image) -> int:
  try:
    # The base method, since that of PNG decodes the whole image to look for a late tag.
    value = Image.Image.getexif(image).get(_TAG.Orientation)
  except Exception:  # Broken metadata is no reason to lose a page.
    return 1
  return value if isinstance(value, int) and 1 <= value <= 8 else 1


def _resolution(image: Image.Image) -> tuple[float, float] | None:
  try:
    x, y = map(float, image.info["dpi"])
  except (KeyError, TypeError, ValueError, ZeroDivisionError):
    return None
  if not (1 < x < 1e6 and 1 < y < 1e6):  # Pillow gives 0 or 1 where the file states none.
    return None
  # PNG and BMP count dots a metre, which turns 300 into 299.9994.
  x, y = (float(round(v)) if math.isclose(v, round(v), abs_tol=0.02) else v for v in (x, y))
  return x, y


@functools.cache
def _register_heif() -> None:
  import pillow_heif

  pillow_heif.register_heif_opener(thumbnails=False)
