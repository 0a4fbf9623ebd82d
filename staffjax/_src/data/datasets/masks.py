"""Reads label pictures and layer masks, however they were painted and saved."""

import pathlib
from collections.abc import Sequence
from typing import IO

import numpy as np
from PIL import Image, ImageOps

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask, Page
from staffjax._src.system.errors import InputError

_MAX_CLASSES = 32
_WHITE, _BLACK, _CLEAR = 0xFFFFFF, 0x000000, -1
_NAMED_COLOURS = {_WHITE: 0, 0xFF0000: label.STAFF, 0x0000FF: label.SYMBOL}


def open_picture(source: pathlib.Path | IO[bytes], name: str) -> Image.Image:
  try:
    with Image.open(source) as image:
      image.load()
      return ImageOps.exif_transpose(image)
  except FileNotFoundError as error:
    raise InputError(f"{name}: no such file. Add it, or take its page out.") from error
  except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
    raise InputError(f"{name}: not a readable picture ({error}). Save it again as PNG.") from error


def require_size(name: object, shape: tuple[int, ...], page: Page) -> None:
  if shape[:2] != page.shape:
    raise InputError(
      f"{name}: it is {shape[1]}×{shape[0]} pixels but its page {page.name} is "
      f"{page.shape[1]}×{page.shape[0]}. Export it uncropped, at the page's size."
    )


def read_labels(path: pathlib.Path, colours: Sequence[int] = ()) -> label.Labels:
  """A picture of all the classes of a page.

  Small gray values and palette indices are labels as they stand. Otherwise `colours` gives each
  class's colour as 0xRRGGBB; without it, white, red and blue are background, staff and symbol,
  and green is text. Transparent pixels are unlabelled.
  """
  image = open_picture(path, str(path))
  values = np.asarray(image)
  if values.ndim == 2 and image.mode != "1" and not colours:
    # Pillow counts bytes several times as fast as NumPy.
    fast = image.mode in ("L", "P")
    used = np.flatnonzero(image.histogram() if fast else np.bincount(values.astype(np.uint16).flat))
    small = bool(((used < _MAX_CLASSES) | (used == label.UNLABELLED)).all())
    # A paint program orders its palette as it likes, so known colours outrank indices.
    painted = image.mode == "P" and _palette_labels(image, used) not in (None, used.tolist())
    if small and not painted:
      if image.mode != "P" and used.tolist() == [0, 255]:
        raise _unknown_colours(path, [_BLACK, _WHITE])
      return values.astype(np.uint8)

  rgba = np.asarray(image.convert("RGBA")).astype(np.int32)
  packed = np.where(
    rgba[..., 3] < 128, _CLEAR, rgba[..., 0] << 16 | rgba[..., 1] << 8 | rgba[..., 2]
  )
  found, inverse = np.unique(packed, return_inverse=True)
  meanings = [_meaning(colour, colours) for colour in found.tolist()]
  if None in meanings:
    raise _unknown_colours(path, found[found != _CLEAR].tolist())
  return np.array(meanings, np.uint8)[inverse].reshape(packed.shape)


def layer_mask(image: Image.Image, name: str, role: str) -> Mask:
  """One layer: its opaque pixels or, with no transparency, those that differ from the ground.

  Args:
    role: "ink" is rare, so its ground is the commonest tone. "regions" may cover any share of
      the page, so there black is the ground if the picture has any, and white otherwise.
  """
  if image.has_transparency_data:
    alpha = np.asarray(image.convert("RGBA").getchannel("A"))
    if alpha.min() < 255:
      return alpha == 255
  gray = np.asarray(image.convert("L"))
  counts = np.bincount(gray.ravel(), minlength=256)
  if role == "regions":
    ground = 0 if counts[0] else 255
    plain = np.count_nonzero(counts) == 2 or counts[ground] > 0.3 * gray.size
    return gray != ground if plain and counts.max() < gray.size else np.ones(gray.shape, bool)
  if counts.max() < 0.5 * gray.size:
    raise InputError(
      f"{name}: it has neither transparency nor a plain ground, so its layer cannot be told. "
      "Save the layer on a transparent, white or black ground."
    )
  return gray != counts.argmax()


def _meaning(colour: int, colours: Sequence[int]) -> int | None:
  if colour == _CLEAR:
    return label.UNLABELLED
  if colours:
    return colours.index(colour) if colour in colours else None
  red, green, blue = colour >> 16, colour >> 8 & 255, colour & 255
  if red == green == blue and 0 < red < _MAX_CLASSES:
    return red
  if red == blue == 0 and green >= 128:
    return label.TEXT
  return 0 if colour == _BLACK else _NAMED_COLOURS.get(colour)


def _palette_labels(image: Image.Image, used: np.ndarray) -> list[int] | None:
  """What the used palette entries mean by their colours, if all of them mean something."""
  palette = np.zeros(768, int)
  entries = image.getpalette() or []
  palette[: len(entries)] = entries
  colours = (palette.reshape(-1, 3)[used[used < 256]] @ (1 << 16, 1 << 8, 1)).tolist()
  meanings = [
    index if index == label.UNLABELLED and colour != _WHITE else _meaning(colour, ())
    for index, colour in zip(used.tolist(), colours, strict=False)
  ]
  known = [meaning for meaning in meanings if meaning is not None]
  return known if len(set(known)) == len(meanings) and _BLACK not in colours else None


def _unknown_colours(path: pathlib.Path, found: list[int]) -> InputError:
  if len(found) > _MAX_CLASSES:
    return InputError(
      f"{path}: it has {len(found)} colours, too many for labels. Paint without anti-aliasing "
      "and save as PNG, not JPEG."
    )
  listed = ",".join(f"{colour:06x}" for colour in reversed(found))
  return InputError(
    f"{path}: cannot tell which class each of its colours stands for. List them in the order "
    f"background, staff, symbol, text, for example --colours={listed}."
  )
