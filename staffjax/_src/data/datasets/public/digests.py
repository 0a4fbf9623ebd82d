"""Tells whether a file is the one that the figures were measured on.

A digest is `KIND:HEX`. `blob` is git's name for the bytes, `pixels` covers a picture's values
however it is compressed, and `json` the content however it is spaced. `schema` covers only the
namespace that an XSD defines, and `boxes` what people labelled in a boxes file: all but `closed`,
which is computed from a decoded JPEG.

A picture that was resampled or saved as JPEG also depends on library versions. So it has a
likeness too, `WIDTHxHEIGHT:HEX`: the signs of its 256 lowest frequencies.
"""

import hashlib
import io
import json
from xml.etree import ElementTree

import cv2
import numpy as np
from PIL import Image

from staffjax._src.data.datasets.masks import open_picture

_MAX_DIFFERING_BITS = 24  # of 256


def digest(kind: str, content: bytes) -> str:
  if kind == "blob":
    named = hashlib.sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False)
    return f"blob:{named.hexdigest()}"
  if kind == "json":
    plain = json.dumps(json.loads(content, parse_int=float), sort_keys=True).encode()
  elif kind == "boxes":
    staves = [
      (staff["box"], sorted((s["box"], s["class"], s["position"]) for s in staff["symbols"]))
      for staff in json.loads(content)["staves"]
    ]
    plain = json.dumps(sorted(staves)).encode()
  elif kind == "schema":
    plain = ElementTree.fromstring(content).attrib["targetNamespace"].encode()
  else:
    values = np.asarray(_picture(content))
    plain = str(values.shape).encode() + (values > 0 if values.dtype == bool else values).tobytes()
  return f"{kind}:{hashlib.sha256(plain).hexdigest()[:32]}"


def has_digest(content: bytes, wanted: str) -> bool:
  return digest(wanted.partition(":")[0], content) == wanted


def likeness(content: bytes) -> str:
  picture = _picture(content)
  small = np.asarray(picture.convert("L").resize((64, 64), Image.Resampling.BOX), np.float32)
  signs = np.packbits(cv2.dct(small)[:16, :16] > 0)
  return f"{picture.width}x{picture.height}:{signs.tobytes().hex()}"


def has_likeness(content: bytes, wanted: str) -> bool:
  (size, signs), (wanted_size, wanted_signs) = likeness(content).split(":"), wanted.split(":")
  unlike = (int(signs, 16) ^ int(wanted_signs, 16)).bit_count()
  return size == wanted_size and unlike <= _MAX_DIFFERING_BITS


def _picture(content: bytes) -> Image.Image:
  return open_picture(io.BytesIO(content), "the result")
