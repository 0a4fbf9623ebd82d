"""What a camera sees beside a page: desks, cradles, rulers, charts, labels, clips and fingers.

Everything is painted in place on RGB bytes. `unit` is the page's height in pixels.
"""

import cv2
import numpy as np

from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Plane, fill
from staffjax._src.pages.page import Pixels

Colour = np.ndarray


def box(left: float, top: float, right: float, bottom: float) -> np.ndarray:
  return np.array([(left, top), (right, top), (right, bottom), (left, bottom)])


def paint(picture: Pixels, polygon: np.ndarray, colour: Colour, rim: float = 1.0) -> None:
  """A solid polygon, whose edge is `rim` times as bright."""
  points = [np.round(polygon * 16).astype(np.int32)]
  cv2.fillPoly(picture, points, colour.tolist(), cv2.LINE_AA, 4)
  if rim != 1:
    cv2.polylines(picture, points, True, (colour * rim).tolist(), 1, cv2.LINE_AA, 4)


def any_colour(rng: Rng) -> Colour:
  """Black, white, gray, leather or wood, or a dyed cloth."""
  level = pick(rng, (rng.uniform(0, 25), rng.uniform(0, 70), rng.uniform(60, 220), 255))
  brown = rng.uniform(50, 210) * np.array([1, 0.7, 0.45]) ** rng.uniform(0.4, 1.6)
  gray = level * rng.normal(1, 0.02, 3)
  return pick(rng, (gray, gray, gray, gray, brown, rng.uniform(10, 170, 3))).clip(0, 255)


def blotches(rng: Rng, shape: tuple[int, int], size: float, colour: Colour) -> Pixels:
  """A painting, a photograph or marbled paper, as it looks from afar."""
  coarse = rng.normal(
    0, rng.uniform(15, 60), (int(shape[0] / size) + 2, int(shape[1] / size) + 2, 4)
  )
  mixed = (colour + coarse[..., :3] * rng.uniform(0.2, 1) + coarse[..., 3:]).clip(0, 255)
  how = pick(rng, (cv2.INTER_CUBIC, cv2.INTER_CUBIC, cv2.INTER_NEAREST))
  return cv2.resize(mixed.astype(np.uint8), shape[::-1], interpolation=how)


def desk(rng: Rng, shape: tuple[int, int], unit: float) -> Pixels:
  """Plain, grained or cluttered, and perhaps crossed by the boards of a cradle."""
  colour = any_colour(rng)
  if chance(rng, 0.08):
    return blotches(rng, shape, unit * log_uniform(rng, 0.02, 0.3), colour)
  picture = cv2.merge([np.full(shape, value, np.uint8) for value in colour])
  for _ in range(pick(rng, (0, 0, 0, 1, 2))):
    corners = np.sort(rng.uniform(-0.6, 1.6, (2, 2)), axis=0) * shape[::-1]
    paint(picture, box(*corners.ravel()), any_colour(rng))
  if chance(rng, 0.4):
    grain = clouds(rng, shape, 1 + unit * log_uniform(rng, 0.002, 0.2), pick(rng, (1, 1, 12)))
    picture = shaded(picture, 1 + rng.uniform(0.02, 0.15) * grain)
  return picture


def shaded(picture: Pixels, light: np.ndarray) -> Pixels:
  return cv2.multiply(picture, cv2.merge([light.astype(np.float32)] * 3), dtype=cv2.CV_8U)


def lay_tool(rng: Rng, picture: Pixels, book: np.ndarray, unit: float) -> None:
  """A ruler, a colour chart or a label along one side of `book`, which is a `box`."""
  wide, long = (max(2, round(unit * n)) for n in rng.uniform((0.025, 0.2), (0.09, 0.9)))
  tool = pick(rng, (_ruler, _chart, caption))(rng, wide, long)
  axis, gap = int(chance(rng, 0.6)), unit * log_uniform(rng, 0.002, 0.05)
  tool = tool if axis else np.rot90(tool)
  corner = rng.uniform(book[0], np.maximum(book[2] - long, book[0] + 1))
  corner[axis] = pick(rng, (book[0, axis] - gap - wide, book[2, axis] + gap, book[2, axis] + gap))
  lay(picture, tool, *corner.round().astype(int)[::-1])


def lay(picture: np.ndarray, part: np.ndarray, top: int, left: int) -> None:
  """Covers `picture` with `part`, cut off at its edges."""
  y, x = max(top, 0), max(left, 0)
  area = picture[y : max(top + part.shape[0], 0), x : max(left + part.shape[1], 0)]
  area[...] = part[y - top :, x - left :][: area.shape[0], : area.shape[1]]


def caption(rng: Rng, height: int, width: int) -> Pixels:
  """A shelfmark's label, a library's footer or a window's toolbar."""
  words = lettering.typeset(rng, lettering.words(rng, int(rng.integers(1, 6))), max(12, height / 2))
  zoom = height * rng.uniform(0.25, 0.7) / len(words)
  size = [max(1, round(n * zoom)) for n in words.shape[::-1]]
  ink = np.zeros((height, width), np.uint8)
  left = round(rng.uniform(0, max(0, width - size[0])))
  lay(ink, cv2.resize(words, size, interpolation=cv2.INTER_AREA), (height - size[1]) // 2, left)
  ground = pick(rng, (255, 255, 255, rng.uniform(190, 255), rng.uniform(0, 70)))
  gray = ground + ink / 255 * (255 * (ground < 128) - ground)
  return cv2.merge([gray.astype(np.uint8)] * 3)


def _ruler(rng: Rng, height: int, width: int) -> Pixels:
  ground, pitch = any_colour(rng), max(2, round(height * rng.uniform(0.1, 0.9)))
  ruler = np.full((height, width, 3), ground, np.uint8)
  ticks = np.arange(width) % pitch < max(1, pitch * pick(rng, (0.15, 0.5)))
  ruler[: height // 2, ticks] = 255 * (ground.mean() < 110)
  return ruler


def _chart(rng: Rng, height: int, width: int) -> Pixels:
  patches = rng.integers(256, size=(2, int(rng.integers(6, 20)), 3), dtype=np.uint8)
  patches[1] = np.linspace(250, 10, patches.shape[1])[:, None]
  return cv2.resize(patches, (width, height), interpolation=cv2.INTER_NEAREST)


def hold(
  rng: Rng, picture: Pixels, hidden: Plane, edge: np.ndarray, out: np.ndarray, unit: float
) -> None:
  """A finger or a clip, which reaches onto the page at the point `edge` from the direction `out`.

  What it covers is marked in `hidden`.
  """
  along = out + rng.normal(0, 0.25) * out[::-1]
  half, reach = unit * rng.uniform((0.012, 0.01), (0.04, 0.06))
  turns = np.linspace(0, np.pi, 9)
  tip = np.stack([half * np.cos(turns), half * (1 - np.sin(turns)) - reach], axis=1)
  colour = rng.uniform(110, 240) * np.array([1, 0.74, 0.62]) ** rng.uniform(0.7, 1.4)
  length = unit
  if chance(rng, 0.5):
    tip, colour, length = tip[[0, -1]] - (0, half), any_colour(rng), unit * rng.uniform(0.03, 0.3)
  shape = np.vstack([tip, [(-1.2 * half, length), (1.2 * half, length)]])
  polygon = edge + shape[:, :1] * along[::-1] * (1, -1) + shape[:, 1:] * along
  paint(picture, polygon, colour, rim=0.6)
  fill(hidden, polygon)
