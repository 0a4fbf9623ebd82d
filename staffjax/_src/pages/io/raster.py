"""Image files, through Pillow."""

import contextlib
import functools
import pathlib
import threading
from collections.abc import Iterator
from typing import Any, BinaryIO

import cv2
import numpy as np
from PIL import ExifTags, Image, ImageSequence

from staffjax._src.pages.io import deep, limits, png
from staffjax._src.pages.io.failures import decoding, unsupported
from staffjax._src.pages.io.names import Named, page_place, printable
from staffjax._src.pages.io.pixels import dpi_of_aspect, dpi_of_tags, stated_dpi, to_pixels, upright
from staffjax._src.pages.page import Page

# Pillow's own limit is below the size of a large folio, and can only be set for the process.
if Image.MAX_IMAGE_PIXELS is not None:
  Image.MAX_IMAGE_PIXELS = max(Image.MAX_IMAGE_PIXELS, limits.MAX_PIXELS)

_TAG = ExifTags.Base
_THUMBNAIL = 1  # A bit of a TIFF's NewSubfileType.
# None, the three of fax machines, LZW, old and new JPEG, Deflate twice, and PackBits.
_COMMON_COMPRESSIONS = (1, 2, 3, 4, 5, 6, 7, 8, 32946, 32773)
_MAX_JPEG_SCANS = 100  # Each is a pass over the whole page. Encoders write about ten.
_CAMERA_FORMATS = ("JPEG", "MPO", "HEIF", "AVIF")  # Further frames are previews and depth maps.
_LARGEST_TILE = 4096**2
_PNG_END = b"IEND\xaeB`\x82"
_JPEG_SCAN, _JPEG_END = b"\xff\xda", b"\xff\xd9"
_PLAIN_ENDINGS = {
  ("JPEG", "RGB"): _JPEG_END,
  ("JPEG", "L"): _JPEG_END,
  ("PNG", "L"): _PNG_END,
  ("PNG", "1"): _PNG_END,
}


class UncommonTiffError(Exception):
  """The file needs the full TIFF reader. Pillow would refuse it, or misread it without a word."""


class RasterDocument:
  """The pages of an image file. Takes over `file`, which also spares Pillow's memory mapping:
  that misreads uncompressed TIFFs that lie on their side."""

  rendered = False

  def __init__(self, path: Named, file: BinaryIO, kind: str) -> None:
    self._path, self._file, self._kind = path, file, kind
    self._lock = threading.Lock()
    if kind == "HEIF":
      _register_heif()
    if kind == "TIFF":
      self._open_tiff()
      return
    with decoding(printable(path), kind):
      try:
        self._image = Image.open(file, formats=[kind])
      except Image.UnidentifiedImageError:
        if kind == "JPEG" and (bits := deep.jpeg_precision(file)) in (12, 16):
          raise unsupported(printable(path), kind, f"{bits} bits a sample") from None
        raise
      self._frames = self._find_frames()

  def __len__(self) -> int:
    return len(self._frames)

  def is_bounded(self) -> bool:
    """Whether the sizes in its headers bound the time and memory that decoding takes."""
    if self._kind != "JPEG":
      return self._kind == "TIFF" or (self._kind == "PNG" and len(self) == 1)
    # Pillow has read up to the end of the first scan's header. One that holds all channels of a
    # sequential file is the only scan.
    channels = len(self._image.getbands())
    self._file.seek(max(0, self._file.tell() - 8 - 2 * channels))
    if self._file.read(2) == _JPEG_SCAN and not self._image.info.get("progressive"):
      return True
    return self._file.read().count(_JPEG_SCAN) <= _MAX_JPEG_SCANS

  def area(self, index: int) -> int:
    if self._kind != "TIFF":  # Frames share a canvas, and going to one decodes all before it.
      limits.check_size(page_place(self._path, index, len(self)), *self._image.size)
      return self._image.width * self._image.height
    with self._frame(index) as image:
      return image.width * image.height

  def read(self, index: int) -> Page:
    with self._frame(index) as image:
      samples = self._decode_quickly(image)
      if samples is None and len(self) == 1:
        samples = deep.decode(self._file, image)
      samples, orientation, dpi = _unpack(image, samples)
      profile = _profile(image)
      if len(self) == 1:
        self._image = Image.open(self._file, formats=[self._kind])  # Frees Pillow's copy.
    return _page(samples, orientation, dpi, printable(self._path.name), profile)

  def close(self) -> None:
    self._image.close()
    self._file.close()

  @contextlib.contextmanager
  def _frame(self, index: int) -> Iterator[Image.Image]:
    where = page_place(self._path, index, len(self))
    with self._lock, decoding(where, self._kind):
      try:
        self._image.seek(self._frames[index])
        limits.check_size(where, *self._image.size)
        yield self._image
      except Exception:
        # After a failure Pillow may hand out the half-decoded frame as if it were whole.
        self._image = Image.open(self._file, formats=[self._kind])
        raise

  def _find_frames(self) -> list[int]:
    if self._kind in _CAMERA_FORMATS:
      return [self._image.tell()]
    count = getattr(self._image, "n_frames", 1)
    limits.check_page_count(printable(self._path), count)
    return list(range(count))

  def _open_tiff(self) -> None:
    self._frames = []
    self._file.seek(0)
    if self._file.read(4) == b"MM\0+":
      raise UncommonTiffError
    try:
      tiff: Any = Image.open(self._file, formats=["TIFF"])
      seen = set()
      while (common := _is_common(tiff.tag_v2)) and len(self._frames) <= limits.MAX_PAGES:
        if not tiff.tag_v2.get(_TAG.NewSubfileType, 0) & _THUMBNAIL:
          self._frames.append(tiff.tell())
        seen.add(tiff.tag_v2.offset)
        if not tiff.tag_v2.next or tiff.tag_v2.next in seen:  # Directories may form a loop.
          break
        if len(seen) > 2 * limits.MAX_PAGES:
          raise UncommonTiffError
        tiff.seek(tiff.tell() + 1)
    except Exception as error:
      raise UncommonTiffError from error
    if not common or not self._frames:
      raise UncommonTiffError
    limits.check_page_count(printable(self._path), len(self._frames))
    self._image = tiff

  def _decode_quickly(self, image: Image.Image) -> np.ndarray | None:
    """OpenCV takes half of Pillow's time on a colour JPEG and a little less on gray files.

    It says nothing useful about damage, so it only gets plain files that end as they should.
    """
    ending = _PLAIN_ENDINGS.get((self._kind, image.mode))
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


def open_if_bounded(path: Named, file: BinaryIO, kind: str) -> RasterDocument | None:
  """A plain PNG, JPEG or TIFF, which is safe to decode in this process. None for other files."""
  if kind not in ("PNG", "JPEG", "TIFF"):
    return None
  try:
    document = RasterDocument(path, file, kind)
  except UncommonTiffError:
    return None
  return document if document.is_bounded() else None


def page_of_image(image: Image.Image, frame: int | None = None) -> Page:
  """A frame of a Pillow image, by default the current one. The image stays at its own."""
  path = _path_of(image)
  with decoding(printable(path), image.format or "image"), contextlib.ExitStack() as after:
    if frame is not None and frame != image.tell():
      after.callback(image.seek, image.tell())
      image.seek(frame)
    limits.check_size(printable(path), *image.size)
    return _page(*_unpack(image, None), printable(path.name), _profile(image))


def count_frames(image: Image.Image) -> int:
  with decoding(printable(_path_of(image)), image.format or "image"):
    return getattr(image, "n_frames", 1)


def page_frames(image: Image.Image) -> list[int | None]:
  """The frames of an image that are pages. None, the current one, if it is closed or has moved."""
  try:
    if image.tell() or image.format in _CAMERA_FORMATS or not getattr(image, "is_animated", False):
      return [None]
    image.seek(1)
  except ValueError:  # How Pillow says that the file is closed.
    return [None]
  except Exception:  # Damage, which the walk below names.
    pass
  frames: list[int | None] = []
  with decoding(printable(_path_of(image)), image.format or "image"), contextlib.ExitStack() as end:
    end.callback(image.seek, 0)
    for frame in ImageSequence.Iterator(image):
      if not getattr(frame, "tag_v2", {}).get(_TAG.NewSubfileType, 0) & _THUMBNAIL:
        frames.append(frame.tell())
  return frames or [None]


def _path_of(image: Image.Image) -> pathlib.Path:
  filename = getattr(image, "filename", "")
  return pathlib.Path(filename if filename and isinstance(filename, str) else "page")


def _is_common(tags: Any) -> bool:
  """Bilevel or 8 bits, with the samples of a pixel together and none to spare."""
  colours = {0: 1, 1: 1, 2: 3, 3: 1, 5: 4, 6: 3}.get(tags.get(_TAG.PhotometricInterpretation, 0))
  compression = tags.get(_TAG.Compression, 1)
  return (
    set(tags.get(_TAG.BitsPerSample, (1,))) in ({1}, {8})
    and set(tags.get(_TAG.SampleFormat, (1,))) == {1}
    and (tags.get(_TAG.SamplesPerPixel, 1) == colours or compression == 6)
    and (tags.get(_TAG.PlanarConfiguration, 1) == 1 or colours == 1)
    and (tags.get(_TAG.PhotometricInterpretation) != 6 or compression != 1)
    and (tags.get(_TAG.Predictor, 1) == 1 or compression in (5, 8, 32946))
    and compression in _COMMON_COMPRESSIONS
    and tags.get(_TAG.NewSubfileType, 0) < 4
    and _TAG.SubIFDs not in tags
    and tags.get(_TAG.TileWidth, 0) * tags.get(_TAG.TileLength, 0) <= _LARGEST_TILE
  )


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
  samples: np.ndarray,
  orientation: int,
  dpi: tuple[float, float] | None,
  name: str,
  profile: bytes | None,
) -> Page:
  return Page.of(upright(to_pixels(samples), orientation), dpi=dpi, name=name, profile=profile)


def _samples(image: Image.Image) -> np.ndarray:
  if image.mode.startswith(("I", "F")):  # Pillow would clip these at 255, not scale them.
    samples = np.asarray(image)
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


def _profile(image: Any) -> bytes | None:
  if image.format == "TIFF":  # `info` keeps the values of earlier pages.
    return image.tag_v2.get(_TAG.InterColorProfile)
  return image.info.get("icc_profile")


def _orientation(image: Image.Image) -> int:
  try:
    # The base method, since that of PNG decodes the whole image to look for a late tag.
    value = Image.Image.getexif(image).get(_TAG.Orientation)
  except Exception:  # Broken metadata is no reason to lose a page.
    return 1
  return value if isinstance(value, int) and 1 <= value <= 8 else 1


def _resolution(image: Image.Image) -> tuple[float, float] | None:
  info = image.info
  try:
    if image.format == "TIFF":  # `info` keeps the values of earlier pages.
      return _tagged_resolution(image.tag_v2)  # type: ignore[attr-defined]
    if image.format in ("JPEG", "MPO") and info.get("jfif_unit") not in (1, 2):
      exif = image.getexif()  # Pillow makes up 72 dpi where this states none.
      if _TAG.XResolution in exif:
        return _tagged_resolution(exif)
      return dpi_of_aspect(*info["jfif_density"])
    if "aspect" in info:
      return dpi_of_aspect(*info["aspect"])
    return stated_dpi(*map(float, info["dpi"]))
  except Exception:  # Broken metadata is no reason to lose a page.
    return None


def _tagged_resolution(tags: Any) -> tuple[float, float] | None:
  x = tags[_TAG.XResolution]
  y = tags.get(_TAG.YResolution, x)
  return dpi_of_tags(float(x), float(y), tags.get(_TAG.ResolutionUnit, 2))


@functools.cache
def _register_heif() -> None:
  import pi_heif

  pi_heif.register_heif_opener(thumbnails=False)
