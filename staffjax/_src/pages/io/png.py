"""PNG, on the fastest route for each kind of picture."""

import io
import struct
import zlib

import numpy as np
from jaxtyping import UInt8
from PIL import Image

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Mask

Dpi = tuple[float, float] | None

# Background, staff, symbol, text, then further classes. From Okabe and Ito's colour-blind set.
_CLASS_COLOURS = [(255, 255, 255), (213, 94, 0), (0, 0, 0), (0, 114, 178)]
_FURTHER_COLOURS = [(0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233)]
PALETTE = np.array([*_CLASS_COLOURS, *_FURTHER_COLOURS * 63], np.uint8)
PALETTE[label.UNLABELLED] = 160

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END, _CHUNK, _FILTER_UP = 33, 1 << 20, 2
_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}  # By the number of channels.
_INCHES_A_METRE = 1 / 0.0254


def encode_mask(ink: Mask, dpi: Dpi = None) -> bytes:
  """One bit a pixel, True as black. Pillow and OpenCV take four times as long to pack the bits."""
  height, width = ink.shape
  bits = np.empty((height, 8 + width + -width % 8), bool)
  bits[:, :8], bits[:, 8 + width :] = False, True  # Each row starts with its filter: none.
  np.logical_not(ink, out=bits[:, 8 : 8 + width])
  rows = np.packbits(bits)  # Row by row, it would hold the GIL.
  deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
  return _file(width, height, 1, 0, _resolution(dpi), deflate.compress(rows.data) + deflate.flush())


def decode_bilevel(data: bytes) -> Gray | None:
  """A 1-bit gray PNG as 0 and 255, at twice Pillow's speed. None for any other PNG.

  Filters work on bytes, so the same data is also an 8-bit picture of the packed rows.
  """
  width, height, *layout = struct.unpack_from(">II5B", data, 16)
  if layout != [1, 0, 0, 0, 0]:
    return None
  header = _chunk(b"IHDR", struct.pack(">II5B", (width + 7) // 8, height, 8, 0, 0, 0, 0))
  with Image.open(io.BytesIO(_SIGNATURE + header + data[_HEADER_END:]), formats=["PNG"]) as packed:
    bits = np.unpackbits(np.asarray(packed), axis=1, count=width)
  return np.negative(bits, out=bits)


def encode_labels(labels: label.Labels, dpi: Dpi = None) -> bytes:
  """A palette PNG whose indices are the labels."""
  image, file = Image.fromarray(labels), io.BytesIO()
  image.putpalette(PALETTE.tobytes())
  image.save(file, "PNG", compress_level=1, compress_type=zlib.Z_RLE, dpi=dpi)
  return file.getvalue()


def encode_pixels(
  pixels: UInt8[np.ndarray, "height width *channels"], dpi: Dpi = None, profile: bytes | None = None
) -> bytes:
  """Gray, RGB or RGBA. On a scan, libdeflate takes a third of the time of OpenCV's zlib."""
  import imagecodecs

  height, width = pixels.shape[:2]
  plain = pixels.reshape(height, -1)
  rows = np.empty((height, 1 + plain.shape[1]), np.uint8)
  rows[:, 0], rows[0, 1:] = _FILTER_UP, plain[0]
  np.subtract(plain[1:], plain[:-1], out=rows[1:, 1:])
  colour_type = _COLOUR_TYPES[plain.shape[1] // width]
  data = imagecodecs.deflate_encode(rows, level=1)  # type: ignore[arg-type]
  profile = fitting_profile(profile, pixels)
  colours = _chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(profile)) if profile else b""
  return _file(width, height, 8, colour_type, _resolution(dpi) + colours, data)


def fitting_profile(profile: bytes | None, pixels: np.ndarray) -> bytes | None:
  """An ICC profile if it is of these pixels' colour space. That of a CMYK file, say, is not."""
  space = b"GRAY" if pixels.ndim == 2 else b"RGB "
  return profile if isinstance(profile, bytes) and profile[16:20] == space else None


def _file(
  width: int, height: int, bits: int, colour_type: int, metadata: bytes, data: bytes | bytearray
) -> bytes:
  header = _chunk(b"IHDR", struct.pack(">II5B", width, height, bits, colour_type, 0, 0, 0))
  # Some readers refuse a chunk of many megabytes.
  body = (_chunk(b"IDAT", data[at : at + _CHUNK]) for at in range(0, len(data), _CHUNK))
  return b"".join([_SIGNATURE, header, metadata, *body, _chunk(b"IEND", b"")])


def _resolution(dpi: Dpi) -> bytes:
  if dpi is None:
    return b""
  x, y = (min(round(dots * _INCHES_A_METRE), 2**31 - 1) for dots in dpi)
  return _chunk(b"pHYs", struct.pack(">IIB", x, y, 1))


def _chunk(name: bytes, content: bytes | bytearray) -> bytes:
  body = name + content
  return struct.pack(">I", len(content)) + body + struct.pack(">I", zlib.crc32(body))
