"""Smooth changes of a page's shape: turning, scaling, waves and folds."""

import dataclasses
import math

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.drawing import Drawing, move_staves

Points = Float[np.ndarray, "*points 2"]
_GRID = 8


@dataclasses.dataclass(frozen=True, kw_only=True)
class Wave:
  """Lifts the page by up to `slope` pixels a pixel. A folded wave is a zigzag, with sharp turns."""

  slope: float
  length: float
  phase: float = 0.0
  lean: float = 0.0
  folded: bool = False

  def lift(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    curve = np.sin(2 * np.pi * (x + self.lean * y) / self.length + self.phase)
    return self.slope * self.length / (2 * np.pi) * (np.arcsin(curve) if self.folded else curve)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Warp:
  """Says where each output pixel comes from. Both sides count from their own centre."""

  zoom: tuple[float, float] = (1.0, 1.0)
  degrees: float = 0.0
  shear: float = 0.0
  waves: tuple[Wave, ...] = ()

  @classmethod
  def draw(cls, rng: Rng, zoom: float, spacing: float) -> "Warp":
    """A page as it lies on a scanner, curls in a book or is creased."""
    waves = tuple(
      Wave(
        slope=rng.uniform(0, pick(rng, (0.04, 0.1, 0.25))),
        length=spacing * log_uniform(rng, 12, 90),
        phase=rng.uniform(0, 2 * np.pi),
        lean=rng.normal(0, 0.4),
        folded=chance(rng, 0.25),
      )
      for _ in range(pick(rng, (0, 1, 2)))
    )
    return cls(
      zoom=(zoom * math.exp(rng.normal(0, 0.07)), zoom),
      degrees=rng.normal(0, pick(rng, (0.4, 0.4, 1.5, 1.5, 4, 4, 10))),
      shear=rng.normal(0, 0.05),
      waves=waves,
    )

  def source(self, points: Points) -> Points:
    x, y = points[..., 0], points[..., 1]
    y = y + sum(wave.lift(x, y) for wave in self.waves)
    return np.stack([x, y], axis=-1) @ self._matrix().T

  def target(self, points: Points) -> Points:
    """The inverse of `source`."""
    x, lifted = np.moveaxis(points @ np.linalg.inv(self._matrix()).T, -1, 0)
    y = lifted
    for _ in range(6 * bool(self.waves)):
      y = lifted - sum(wave.lift(x, y) for wave in self.waves)
    return np.stack([x, y], axis=-1)

  def source_grid(self, height: int, width: int) -> Points:
    """`source` at every eighth pixel, a little beyond the edges. `refine` fills in the rest."""
    ys, xs = ((np.arange(-1, n // _GRID + 2) + 0.5) * _GRID - n / 2 for n in (height, width))
    return self.source(np.stack(np.meshgrid(xs, ys), axis=-1))

  def _matrix(self) -> np.ndarray:
    cos, sin = math.cos(math.radians(self.degrees)), math.sin(math.radians(self.degrees))
    turn = np.array([[cos, sin], [-sin, cos]])
    return np.diag(1 / np.array(self.zoom)) @ np.array([[1, self.shear], [0, 1]]) @ turn


def refine(grid: Points, height: int, width: int) -> Float[np.ndarray, "height width 2"]:
  fine = cv2.resize(grid.astype(np.float32), None, fx=_GRID, fy=_GRID)
  return fine[_GRID : _GRID + height, _GRID : _GRID + width]


def warp_drawing(drawing: Drawing, warp: Warp) -> Drawing:
  """The whole drawing warped, on a canvas that holds all of it."""
  centre = (np.array(drawing.planes.shape[1::-1]) - 1) / 2
  along = np.linspace(-1, 1, 33)
  outline = np.stack(np.meshgrid(along, along), axis=-1) * centre
  width, height = (2 * np.abs(warp.target(outline)).max(axis=(0, 1)) + 1).round().astype(int)
  source = refine(warp.source_grid(height, width) + centre, height, width)

  def move(line: Points) -> Points:
    steps = np.linspace(0, len(line) - 1, max(len(line), 64))
    dense = np.stack([np.interp(steps, np.arange(len(line)), axis) for axis in line.T], axis=1)
    return warp.target(dense - centre) + np.array([width - 1, height - 1]) / 2

  staves = tuple(
    dataclasses.replace(s, spacing=s.spacing * warp.zoom[1], thickness=s.thickness * warp.zoom[1])
    for s in move_staves(drawing.staves, move)
  )
  planes = cv2.remap(drawing.planes, source, None, cv2.INTER_LINEAR)
  spacing = drawing.spacing * warp.zoom[1]
  return dataclasses.replace(drawing, planes=planes, spacing=spacing, staves=staves)
