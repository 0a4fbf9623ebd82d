"""Made-up words, set in type or written with a broad pen."""

import dataclasses
import functools
import itertools
import pathlib

import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Plane, fill, stroke
from staffjax._src.system.errors import import_extra

_FONTS = (
  "STIXGeneral", "STIXGeneralBol", "STIXGeneralItalic", "STIXGeneralBolIta", "cmr10", "cmb10",
  "DejaVuSerif", "DejaVuSerif-Bold", "DejaVuSans", "DejaVuSans-Bold", "DejaVuSerif-Italic",
)  # fmt: skip
_BOLD_FRAKTUR_A, _BOLD_SCRIPT_A = 0x1D56C, 0x1D4D0

# Pen strokes of a book hand: x in stroke pitches, y in x-heights above the baseline.
_MINIM = [(-0.2, 0.95), (0.0, 0.85), (0.0, 0.12), (0.25, 0.03)]
_BOWL = [(0.6, 0.98), (0.0, 0.78), (0.0, 0.2), (0.45, 0.02), (0.8, 0.15)]
_ARCH = [(0.1, 0.75), (0.6, 0.97), (1.0, 0.8), (1.0, 0.12), (1.25, 0.03)]
_ASCENDER = [(0.35, 1.6), (0.0, 1.45), (0.0, 0.12), (0.3, 0.03)]
_DESCENDER = [(-0.2, 0.95), (0.0, 0.85), (0.0, -0.55)]
_RIGHT = [(0.5, 0.98), (1.0, 0.8), (1.0, 0.2), (0.5, 0.02)]
_LETTERS = (
  [_MINIM],
  [_MINIM, _ARCH],
  [_MINIM, _ARCH, [(x + 1, y) for x, y in _ARCH]],
  [_MINIM, [(x + 1, y) for x, y in _MINIM]],
  [_BOWL, _RIGHT],
  [_BOWL, [(0.5, 0.98), (0.85, 0.75), (0.1, 0.5)]],
  [_BOWL, [(0.5, 0.98), (0.9, 0.85)]],
  [[(0.1, 0.85), (0.5, 0.98), (0.9, 0.8), (0.9, 0.05)], [(0.9, 0.6), (0, 0.4), (0.2, 0.03)]],
  [_BOWL, [(0.0, 1.45), (1.0, 0.85), (1.0, 0.2), (0.5, 0.02)]],
  [_BOWL, _RIGHT, [(1.0, 0.2), (1.0, -0.3), (0.5, -0.5), (-0.1, -0.35)]],
  [_MINIM, [(0.1, 0.75), (0.5, 0.97), (0.8, 0.85)]],
  [_MINIM, [(-0.3, 0.9), (0.75, 0.9)]],
  [_ASCENDER],
  [_ASCENDER, _RIGHT],
  [_ASCENDER, [(0.2, 1.6), (0.8, 1.5)], [(-0.2, 0.9), (0.6, 0.9)]],
  [_DESCENDER, _RIGHT],
  [_MINIM, _ARCH, [(0.0, 1.35), (1.2, 1.35)]],
)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Nib:
  """A broad pen, whose stroke thins to a hairline where it moves along its own edge.

  Attributes:
    edge: Half of that edge, as x and y in pixels.
    hairline: The width of the thinnest stroke.
  """

  edge: np.ndarray
  hairline: float

  @classmethod
  def draw(cls, rng: Rng, spacing: float) -> "Nib":
    angle = np.radians(rng.uniform(-70, -5))
    edge = spacing * rng.uniform(0.04, 0.15) * np.array([np.cos(angle), np.sin(angle)])
    return cls(edge=edge, hairline=max(1.0, spacing * log_uniform(rng, 0.04, 0.11)))

  def write(self, plane: Plane, points: np.ndarray, pressure: float = 1.0) -> None:
    pen_path(plane, points, self.edge * pressure)
    stroke(plane, points, self.hairline)


def font_file(name: str) -> str:
  """Fonts come with matplotlib, so that pages do not depend on what a machine has installed."""
  folder = pathlib.Path(import_extra("matplotlib", "synth").get_data_path())
  return str(folder / "fonts" / "ttf" / f"{name}.ttf")


def syllable(rng: Rng) -> str:
  onset = pick(rng, ("", "d", "l", "m", "n", "s", "t", "r", "gl", "qu", "p", "v", "f", "ch", "z"))
  return onset + pick(rng, "aeiou") + pick(rng, ("", "", "", "s", "m", "n", "r", "t"))


def words(rng: Rng, count: int) -> str:
  return " ".join("".join(syllable(rng) for _ in range(rng.integers(1, 4))) for _ in range(count))


def typeset(rng: Rng, text: str, size: float, ornate: bool = False) -> Plane:
  """`text` in a random face, cropped to its ink. Ornate faces are blackletter or script."""
  name = pick(rng, _FONTS)
  if ornate:
    name, first = "STIXGeneralBol", pick(rng, (_BOLD_FRAKTUR_A, _BOLD_FRAKTUR_A, _BOLD_SCRIPT_A))
    offsets = {c: i for i, c in enumerate("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz")}
    text = "".join(chr(first + offsets[c]) if c in offsets else c for c in text)
  font = _font(name, max(6, round(size)))
  left, top, right, bottom = (int(edge) for edge in font.getbbox(text))
  image = Image.new("L", (right - left + 2, bottom - top + 2))
  ImageDraw.Draw(image).text((1 - left, 1 - top), text, 255, font)
  return np.array(image)


def book_hand(rng: Rng, width: int, x_height: float, weight: float, pitch: float) -> Plane:
  """A line of gothic script, 2.4 x-heights high with its baseline at 1.75."""
  plane = np.zeros((round(2.4 * x_height), width), np.uint8)
  nib = weight * x_height * np.array([0.5, -0.35])
  step = pitch * x_height
  x = rng.uniform(0.3, 1) * step
  while x < width - 3 * step:
    letter = pick(rng, _LETTERS)
    for path in letter:
      points = np.array(path) + rng.normal(0, 0.025, (len(path), 2))
      pen_path(plane, points * (step, -x_height) + (x, 1.75 * x_height), nib)
    x += step * (max(px for path in letter for px, _ in path) + 0.7)
    if chance(rng, 0.24):
      x += step * pick(rng, (1, 1, 1, 2, 5))
  return plane


def pen_path(plane: Plane, points: np.ndarray, nib: np.ndarray) -> None:
  """Drags a flat nib, given as half its edge, along (x, y) points."""
  for start, end in itertools.pairwise(points):
    fill(plane, [start - nib, start + nib, end + nib, end - nib])


def scribble(rng: Rng, width: int, size: float, nib: Nib | None = None) -> Plane:
  """A line of quick joined-up handwriting."""
  plane = np.zeros((round(3 * size), width), np.uint8)
  x = size
  while x < width - 2 * size:
    turns = np.arange(0, rng.integers(2, 8) * 2 * np.pi, 0.4)
    reach = size * 0.35 * np.exp(0.5 * clouds(rng, (1, len(turns)), 10)[0])
    ys = reach * np.sin(turns)
    xs = x + size * (0.1 * turns + 0.2 * np.cos(turns)) - 0.4 * ys
    points, width_of_pen = np.stack([xs, 1.5 * size + ys], axis=1), size * rng.uniform(0.08, 0.16)
    if nib:
      nib.write(plane, points, 0.6)
    else:
      stroke(plane, points, width_of_pen)
    x = xs[-1] + size * rng.uniform(0.6, 2.5)
  return plane


def initial(rng: Rng, height: float) -> Plane:
  """A large capital, perhaps with pen-work around it."""
  letter = typeset(rng, pick(rng, "ABCDEGHMNOPQRSTUV"), height * 1.3, ornate=chance(rng, 0.5))
  bold = max(1, round(height * rng.uniform(0, 0.06)))
  plane = cv2.dilate(np.pad(letter, bold + 4), np.ones((1, bold), np.uint8))
  if chance(rng, 0.5):
    curls = np.abs(clouds(rng, plane.shape, height / rng.uniform(6, 14))) < 0.16
    plane = np.maximum(plane, curls * np.uint8(255))
  return plane


@functools.lru_cache(maxsize=64)
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
  return ImageFont.truetype(font_file(name), size)
