"""PNG, PNM and JPEG 2000 of more than 8 bits, whose colours Pillow cuts short or garbles."""

import re
import struct
from typing import BinaryIO

import cv2
import numpy as np
from PIL import Image

from staffjax._src.pages.io.pixels import to_bytes, to_pixels, unsigned
from staffjax._src.pages.page import Pixels

_CODESTREAM = b"\xff\x4f\xff\x51"
_PNM_16_BITS = re.compile(rb"P6(?:(?:\s|#[^\n]*\n)+\d+){2}(?:\s|#[^\n]*\n)+65535\s")


def decode(file: BinaryIO, image: Image.Image) -> Pixels | None:
  """The pixels of the file that `image` was opened from. None if Pillow reads it well."""
  if image.format not in ("PNG", "PPM", "JPEG2000"):
    return None
  file.seek(0)
  if image.format == "JPEG2000":
    return _decode_jpeg_2000(file, image)
  head = file.read(1024)
  deep_png = image.format == "PNG" and head[24] == 16 and head[25] != 0
  if not deep_png and not _PNM_16_BITS.match(head):
    return None
  data = head + file.read()
  if deep_png:
    import imagecodecs

    return to_pixels(imagecodecs.png_decode(data))
  samples = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
  return None if samples is None else to_pixels(samples[..., ::-1])


def jpeg_precision(file: BinaryIO) -> int:
  """The bits a sample that a JPEG's frame header states, or 8 if there is none."""
  file.seek(2)
  while len(segment := file.read(5)) == 5 and segment[0] == 0xFF:
    if 0xC0 <= segment[1] <= 0xCF and segment[1] not in (0xC4, 0xC8, 0xCC):
      return segment[4]
    file.seek(int.from_bytes(segment[2:4]) - 3, 1)
  return 8


def _decode_jpeg_2000(file: BinaryIO, image: Image.Image) -> Pixels | None:
  profile = _seek_codestream(file)
  header = file.read(43)
  if not header.startswith(_CODESTREAM) or header[42] == 7 or image.mode in ("P", "PA"):
    image.info.setdefault("icc_profile", profile)  # Pillow drops it. The other decoder applies it.
    return None
  right, bottom, left, top = struct.unpack_from(">4I", header, 8)
  if (right - left, bottom - top) != image.size:  # The limits were checked on the latter.
    raise ValueError("its headers state two sizes")
  import imagecodecs

  file.seek(0)
  bits = (header[42] & 0x7F) + 1
  samples = unsigned(imagecodecs.jpeg2k_decode(file.read()), bits)
  if image.mode == "CMYK":
    inks = to_bytes(samples, bits).tobytes()
    return to_pixels(np.asarray(Image.frombytes("CMYK", image.size, inks).convert("RGB")))
  return to_pixels(samples, bits=bits)


def _seek_codestream(file: BinaryIO) -> bytes | None:
  """Steps over the boxes of a JP2 file, and returns the ICC profile that it meets, if any."""
  start, profile = 0, None
  while len(box := file.read(8)) == 8 and not box.startswith(_CODESTREAM):
    length = int.from_bytes(box[:4])
    if length == 1:
      length = int.from_bytes(file.read(8))
    if box[4:] == b"jp2c" or length < 8:
      return profile
    if box[4:] == b"colr" and file.read(3)[:1] in (b"\2", b"\3"):
      profile = profile or file.read(min(max(length - 11, 0), 1 << 24))
    start = file.tell() if box[4:] == b"jp2h" else file.seek(start + length)
  file.seek(start)
  return profile
