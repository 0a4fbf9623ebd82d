"""Books as cameras and scanners see them, with the true outline of the page.

The scene is painted flat and then warped. In the flat scene a right-hand page is 1 high and has
its top left corner, at the gutter, in the origin.
"""

import dataclasses
from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.data.synthesis import surroundings
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick, wobble
from staffjax._src.data.synthesis.drawing import HALF, Plane, Planes, fill, stamp
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.data.synthesis.inks import LUMA
from staffjax._src.data.synthesis.surroundings import any_colour, box, lay, paint, shaded
from staffjax._src.pages.page import Pixels

# "page" shows its gutter and a strip of the facing page. "crop" and "screen" are all page.
VIEWS = (*["page"] * 8, *["leaf"] * 4, *["spread"] * 4, *["crop"] * 4, "screen")
# Gives the ink of a page's written area, which has this height and width in pixels.
Writer = Callable[[int, int], Planes]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Photograph:
  """A picture of a book, and the truth about it.

  Attributes:
    planes: The ink on the page, as in a `Drawing`.
    on_page: How much of each pixel the page covers, or both pages of a spread.
    gutter: A ridge along the fold of a spread.
  """

  pixels: Pixels
  planes: Planes
  on_page: Plane
  gutter: Plane


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Scene:
  """A flat canvas with the origin at the pixel `origin`, and `unit` pixels to a page's height."""

  picture: Pixels
  origin: np.ndarray
  unit: float

  def at(self, points: np.ndarray | tuple[float, float]) -> np.ndarray:
    return self.origin + self.unit * np.asarray(points)

  def blank(self, *channels: int) -> np.ndarray:
    return np.zeros((*self.picture.shape[:2], *channels), np.uint8)


def numbered_book(seed: int, number: int, side: int) -> Photograph:
  """One of an endless series of photographs, with music that is drawn for it."""
  rng = np.random.default_rng([seed, number])

  def write(height: int, width: int) -> Planes:
    spacing = max(height, width) / rng.uniform(80, 150)
    # The generator needs some room, and some pixels between lines.
    zoom = max(1, 9 / spacing)
    size = round(max(height, 40 * spacing) * zoom), round(max(width, 40 * spacing) * zoom)
    generator = Generator(seed=int(rng.integers(2**31)), spacing=(spacing * zoom,) * 2, size=size)
    planes = generator.draw(0).planes[: round(height * zoom), : round(width * zoom)]
    return cv2.resize(planes, (width, height), interpolation=cv2.INTER_AREA)

  return photograph_book(rng, write, side, pick(rng, VIEWS))


def photograph_book(rng: Rng, write: Writer, side: int, view: str) -> Photograph:
  """A picture whose longer side has about `side` pixels, of one of `VIEWS`."""
  bound, whole = view in ("page", "spread"), view in ("crop", "screen")
  width = pick(rng, (*rng.uniform(0.6, 0.85, 3), rng.uniform(0.85, 1.6)))
  if whole and chance(rng, 0.5):
    width = log_uniform(rng, 0.6, 8)
  frame, mirror = _frame(rng, view, width), pick(rng, (1, -1))
  unit = side / np.ptp(frame, axis=0).max()
  size = np.maximum(np.ptp(frame, axis=0) * unit, 8).astype(int).tolist()
  source = _source_grid(rng, frame, bound, whole) * unit
  origin = 2 - source.min(axis=(0, 1))
  shape = (source.max(axis=(0, 1)) + origin + 3).astype(int)[::-1].tolist()
  scene = _Scene(picture=surroundings.desk(rng, shape, unit), origin=origin, unit=unit)

  paper = rng.triangular(150, 240, 255) * np.array([1, 0.89, 0.7]) ** rng.triangular(-0.2, 0.2, 1.8)
  if clean := view == "screen" or chance(rng, 0.3 if whole else 0.08):
    paper = np.full(3, pick(rng, (255.0, 255.0, rng.uniform(225, 255))))
  book = box(-width * bound, 0, width, 1)
  for _ in range(pick(rng, (0, 0, 0, 1, 2))):
    surroundings.lay_tool(rng, scene.picture, scene.at(book), unit)
  if bound or chance(rng, 0.3):
    _bind(rng, scene, book, paper)
  on_page, planes, gutter, hidden = scene.blank(), scene.blank(4), scene.blank(), scene.blank()
  for way in (-1, 1)[not bound :]:
    tone = paper * (1 if way > 0 or clean else rng.uniform(0.88, 1.04))
    cover = _leaf(rng, scene, width * way, tone, bound=bound, endless=whole)
    ink = _written(rng, scene, lambda *size: write(*size)[:, ::mirror], width * way, tight=whole)
    _print(rng, scene, cover, ink, tone, clean)
    if way > 0 or view == "spread":
      on_page, planes = cv2.add(on_page, cover), cv2.copyTo(ink, cover, planes)
  if chance(rng, 0.7 if view == "screen" else 0.15):
    _illustrate(rng, scene, planes, width, video=view == "screen")
  if bound:
    ridge = _fold(rng, scene, faint=view == "spread")
    gutter = cv2.multiply(on_page, ridge, dtype=cv2.CV_8U) * (view == "spread")
  for _ in range(0 if whole else pick(rng, (*[0] * 6, 1, 2, 3))):
    edge = pick(rng, ((width, rng.random()), (width * rng.random(), pick(rng, (0, 1)))))
    out = np.array([1.0, 0.0] if edge[0] == width else [0.0, 2 * edge[1] - 1])
    surroundings.hold(rng, scene.picture, hidden, scene.at(edge), out, unit)
  on_page, planes[hidden > HALF] = cv2.subtract(on_page, hidden), 0

  where = cv2.warpAffine(
    (source + origin).astype(np.float32),
    np.diag((np.array(source.shape[1::-1]) - 1) / size) @ np.eye(2, 3),
    size,
    flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
  )
  where = np.ascontiguousarray(where[:, ::mirror])
  layers = [
    cv2.remap(layer, where, None, cv2.INTER_LINEAR)
    for layer in (scene.picture, planes, on_page, gutter)
  ]
  if not clean:
    layers[0] = _lit(rng, layers[0])
  if view == "screen" or chance(rng, 0.15 * (not clean)):
    layers = _with_bar(rng, layers, on_page=view == "screen")
  turns = pick(rng, (*[0] * 17, 1, 2, 3))
  pixels, planes, on_page, gutter = (np.ascontiguousarray(np.rot90(x, turns)) for x in layers)
  return Photograph(pixels=pixels, planes=planes, on_page=on_page, gutter=gutter)


def _frame(rng: Rng, view: str, width: float) -> np.ndarray:
  """The top left and bottom right corners of what the camera sees."""
  if view in ("crop", "screen"):
    return np.array([(0, 0), (width, 1)])
  room = log_uniform(rng, 0.012, pick(rng, (0.08, 0.08, 0.35)))
  margins = room * rng.uniform(0.2, 1.6, (2, 2))
  cut = rng.random((2, 2)) < pick(rng, (0, 0, 0.3, 0.75))
  margins[cut] = -rng.uniform(0, 0.04, cut.sum())
  if view == "page":
    margins[0, 0] = width * pick(rng, (rng.uniform(-0.03, 0.04), *rng.uniform(0.02, (0.12, 0.33))))
  elif view == "spread":
    margins[0, 0] += width * pick(rng, (1, 1, 1, 1, rng.uniform(0.7, 1)))
  return np.array([-margins[0], margins[1] + (width, 1)])


def _source_grid(rng: Rng, frame: np.ndarray, bound: bool, whole: bool) -> np.ndarray:
  """Where in the flat scene each point of a grid over the picture lies."""
  extent = np.ptp(frame, axis=0)
  xs, ys = np.meshgrid(*(np.linspace(-0.5, 0.5, 65) * n for n in extent))
  by_hand = chance(rng, 0.2)
  turn = rng.normal(0, pick(rng, (0.03, 0.06, 0.3)) if by_hand else pick(rng, (0.002, 0.012)))
  tilt = rng.normal(0, 0.12 if by_hand else 0.008, 2).clip(-0.3, 0.3) / extent.max()
  points = (
    (xs + 1j * ys) / (1 + tilt[0] * xs + tilt[1] * ys) * np.exp(1j * turn / extent.max() ** whole)
  )
  xs, ys = points.real + frame[:, 0].mean(), points.imag + frame[:, 1].mean()
  if bound:
    # Towards the gutter the paper falls away from the camera.
    fall = np.exp(-np.abs(xs) / rng.uniform(0.04, 0.25)) * pick(rng, (0.01, rng.uniform(0, 0.08)))
    ys = ys + fall * (ys - rng.uniform(0, 1))
  return np.stack([xs, ys], axis=-1)


def _bind(rng: Rng, scene: _Scene, book: np.ndarray, paper: np.ndarray) -> None:
  """The boards, and the edges of the leaves that lie below the open one."""
  depth = np.array([log_uniform(rng, 0.004, 0.08), log_uniform(rng, 0.002, 0.02)])
  outwards, slip = box(-1, -1, 1, 1), rng.normal(0, 0.5) * depth[1] * np.array([0, 1])
  if chance(rng, 0.65):
    boards = (
      book + outwards * (depth + log_uniform(rng, 0.004, 0.04)) + rng.normal(0, 0.004, (4, 2))
    )
    paint(scene.picture, scene.at(boards), any_colour(rng), rim=0.6)
  edges = pick(rng, (*[paper * rng.uniform(0.55, 1)] * 5, any_colour(rng)))
  contrast = rng.uniform(0.03, 0.25)
  for share in np.linspace(1, 0, min(24, 2 + int(depth[0] * scene.unit / 2)))[:-1]:
    leaf = book + share * (outwards * depth + slip) + rng.normal(0, 0.0015, (4, 2))
    paint(scene.picture, scene.at(leaf), edges * (1 - contrast * rng.random()), 1 - contrast)


def _leaf(
  rng: Rng, scene: _Scene, width: float, paper: np.ndarray, *, bound: bool, endless: bool
) -> Plane:
  """What a leaf covers, from the gutter to the side that `width` gives. It casts a thin shadow."""
  if endless:
    return ~scene.blank()
  corners = box(0, 0, width, 1)
  steps = np.linspace(0, 4, 161)[:-1]
  edge = np.stack([np.interp(steps, range(4), axis, period=4) for axis in corners.T], axis=1)
  inwards = corners.mean(axis=0) - edge
  worn = pick(rng, (0, 0.002, rng.uniform(0, 0.012))) * wobble(rng, 160, log_uniform(rng, 1.5, 20))
  for _ in range(pick(rng, (0, 0, 0, 1, 3))):
    at = pick(rng, (1, 2, rng.uniform(0, 3)))
    bite = 1 - np.abs(steps - at) / rng.uniform(0.03, 0.25)
    worn = worn + bite.clip(0, 1) * log_uniform(rng, 0.01, 0.12) * rng.uniform(0.8, 1.2, 160)
  if bound:
    worn = worn * (edge[:, 0] != 0)
  polygon, cover = scene.at(edge + inwards * worn[:, None]), scene.blank()
  shadow = scene.unit * rng.normal(0, 0.002, 2)
  paint(scene.picture, polygon + shadow, paper * rng.uniform(0.25, 0.85), rim=0.9)
  fill(cover, polygon)
  return cover


def _written(rng: Rng, scene: _Scene, write: Writer, width: float, *, tight: bool) -> Planes:
  """A leaf's ink: perhaps none, perhaps up to its edge, and perhaps with notes in the margin."""
  planes = scene.blank(4)
  if chance(rng, 0.25 if width < 0 else 0.02):
    return planes
  margins = rng.uniform(0.2, 1, (2, 2)) * pick(rng, (0.04, 0.08, 0.12, 0.2)) * min(1, abs(width))
  if tight and chance(rng, 0.5):
    margins = rng.uniform(-0.04, 0.03, (2, 2))
  left, right = sorted((0, width))
  start, end = scene.at((left, 0) + margins[0]), scene.at((right, 1) - margins[1])
  columns, rows = np.maximum(end - start, 4).astype(int).tolist()
  ink = write(rows, columns)
  stamp(planes, ink, *start.astype(int)[::-1])
  for _ in range(pick(rng, (0, 0, 1, 3))):
    high, wide = (max(1, round(scene.unit * n)) for n in rng.uniform(0.015, (0.05, 0.1)))
    y, x = rng.integers(rows), rng.integers(columns)
    inset = scene.unit * rng.uniform(0.012, 0.04)
    corner = rng.uniform(start, np.maximum(end - (wide, high), start + 1))
    axis = int(chance(rng, 0.5))
    near, far = scene.at((left, 0)) + inset, scene.at((right, 1)) - inset - (wide, high)
    corner[axis] = pick(rng, (near, far))[axis]
    stamp(planes, ink[y : y + high, x : x + wide], *corner.astype(int)[::-1])
  return planes


def _print(
  rng: Rng, scene: _Scene, cover: Plane, ink: Planes, paper: np.ndarray, clean: bool
) -> None:
  """Lays the leaf on the scene: its paper, stained and browned at the edges, and its ink."""
  shape, unit = cover.shape, scene.unit
  pen = rng.uniform(0.6, 1.3) * np.array([0.8, 0.95, 1]) ** rng.uniform(0, 1)
  red = np.array([0.2, 0.7, 0.7])
  takes = np.stack([pick(rng, (pen, pen, 0.6 * pen, red)), pen, pen, pick(rng, (pen, red))], axis=1)
  sheet = cv2.transform(ink, np.c_[-takes * paper[:, None] / 255, paper])
  if not clean:
    light = 1 + rng.uniform(0, 0.05) * clouds(rng, shape, 2 + unit * log_uniform(rng, 0.01, 0.5))
    if chance(rng, 0.3):
      stains = clouds(rng, shape, 2 + unit * log_uniform(rng, 0.05, 0.5)) - 0.7
      light *= 1 - rng.uniform(0.05, 0.35) * (stains * log_uniform(rng, 1, 12)).clip(0, 1)
    if chance(rng, 0.5):
      reach = 2 + round(unit * log_uniform(rng, 0.01, 0.2))
      inner = cv2.blur(cover, (reach, reach), borderType=cv2.BORDER_CONSTANT)
      light *= 1 - np.float32(rng.uniform(0, 0.7) / 255) * ~inner
    if chance(rng, 0.3):
      light *= 1 - np.float32(rng.uniform(0.05, 0.3) / 255) * np.roll(ink[:, ::-1, 1], 3, axis=0)
    sheet = shaded(sheet, light)
  share = cover * np.float32(1 / 255)
  scene.picture[...] = cv2.blendLinear(sheet, scene.picture, share, 1 - share)


def _illustrate(rng: Rng, scene: _Scene, planes: Planes, width: float, *, video: bool) -> None:
  """A miniature, a painted border or a video's picture, all of which belong to the page."""
  (left, top), (right, bottom) = rng.uniform(0.03, 0.1, (2, 2)) * [[1], [-1]] + [(0, 0), (width, 1)]
  x, y = rng.uniform(0.07, 0.18, 2)
  border = [(left, top, left + x, bottom), (right - x, top, right, bottom)]
  border += [(left, top, right, top + y / 2), (left, bottom - y, right, bottom)]
  x, y = rng.uniform((left, top), (0.6 * width, 0.6))
  miniature = x, y, rng.uniform(x + 0.1, right), y + rng.uniform(0.1, 0.3)
  parts = [part for part in (*border, miniature) if chance(rng, 0.6)]
  colour = pick(rng, (any_colour(rng), rng.uniform(70, 180) * np.array([1.2, 0.9, 0.6])))
  for part in [(-0.1, -0.1, width + 0.1, rng.uniform(0.2, 0.7))] if video else parts:
    start, end = scene.at(np.reshape(part, (2, 2))).astype(int)[:, ::-1]
    shape = tuple(np.maximum(end - start, 1).tolist())
    detail = 1 + scene.unit * log_uniform(rng, 0.005, 0.3 if video else 0.04)
    lay(scene.picture, surroundings.blotches(rng, shape, detail, colour), *start)
    lay(planes, np.zeros((*shape, 4), np.uint8), *start)


def _fold(rng: Rng, scene: _Scene, *, faint: bool) -> np.ndarray:
  """Shades the gutter, and returns a ridge along it from 0 to 1."""
  rows, columns = scene.picture.shape[:2]
  xs = (np.arange(columns, dtype=np.float32) - scene.origin[0]) / scene.unit
  reach = np.where(xs < 0, *(log_uniform(rng, 0.004, 0.08) for _ in range(2)))
  strength = rng.uniform(0.08 if faint else 0.2, pick(rng, (0.4, 0.9)))
  shadow = rng.uniform(0.2, 1) * np.exp(-np.abs(xs) / reach)
  crack = np.exp(-np.square(xs / max(0.7 / scene.unit, log_uniform(rng, 0.001, 0.008))))
  along = (1 + 0.25 * wobble(rng, rows, scene.unit / 4))[:, None] * strength
  dark = along * np.maximum(shadow, crack).astype(np.float32)
  scene.picture[...] = shaded(scene.picture, 1 - dark)
  return np.tile(np.exp(-np.square(xs / (0.012 * columns / scene.unit))), (rows, 1))


def _lit(rng: Rng, picture: Pixels) -> Pixels:
  """Under uneven light or a hand's shadow; perhaps in gray, or as hard as a photocopy."""
  shape = picture.shape[:2]
  light = 1 + rng.uniform(0, 0.1) * clouds(rng, shape, max(shape) * rng.uniform(0.4, 1))
  if chance(rng, 0.2):
    shadow = clouds(rng, shape, max(shape) * rng.uniform(0.4, 1)) * log_uniform(rng, 1, 15)
    light *= 1 - rng.uniform(0.1, 0.55) * shadow.clip(0, 1)
  picture = shaded(picture, light * pick(rng, (*[1] * 5, rng.uniform(0.45, 1))))
  if chance(rng, 0.3):
    gray = cv2.transform(picture, LUMA[None])
    if chance(rng, 0.5):
      white = max(float(np.quantile(gray[::4, ::4], 0.6)), 60) * rng.uniform(0.85, 1)
      black = white * rng.uniform(0.1, 0.55)
      gray = ((gray - black) * (255 / (white - black))).clip(0, 255).astype(np.uint8)
    picture = cv2.merge([gray] * 3)
  return picture


def _with_bar(rng: Rng, layers: list[np.ndarray], *, on_page: bool) -> list[np.ndarray]:
  """With a library's footer, or with a window's bar, which is left in its screenshot."""
  height, width = layers[0].shape[:2]
  rows = max(2, round(height * log_uniform(rng, 0.015, 0.08)))
  bars = [np.zeros((rows, *layer.shape[1:]), np.uint8) for layer in layers]
  bars[0], bars[2][:] = surroundings.caption(rng, rows, width), 255 * on_page
  way = -1 if chance(rng, 0.6 if on_page else 0.15) else 1
  return [np.concatenate(pair[::way]) for pair in zip(layers, bars, strict=True)]
