"""Cuts training bands from a scene, along its lines as a finder sees them and along false ones."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.patches.crops import Patch
from staffjax._src.data.patches.scenes import Scene
from staffjax._src.data.patches.targets import Target, targets_of
from staffjax._src.data.synthesis.chance import Rng, pick
from staffjax._src.pages.levels import shade
from staffjax._src.pages.staves.bands import MIDDLE, ROWS, SAMPLES_A_POSITION, SAMPLES_A_SPACING
from staffjax._src.pages.staves.staff import Polyline

# How much a pixel draws a band to itself. Strokes that run along a line gather many.
_INTEREST = np.zeros(256, np.float32)
_INTEREST[[Target.STAFF, Target.GAP, Target.SYMBOL, Target.SOLID]] = 0.25, 3, 0.6, 0.5
_INTEREST[[Target.SPINE, Target.HIDDEN_SPINE, Target.RIM, Target.HIDDEN_RIM]] = 2, 6, 4, 24


@dataclasses.dataclass(frozen=True)
class _Proposal:
  """A line to read along, which may be no staff line."""

  line: Polyline
  spacing: float
  true: bool


def cut_bands(rng: Rng, scene: Scene, count: int, samples: int, false_share: float) -> Patch:
  """`count` bands of `samples` each, most of them where strokes meet a line.

  Returns:
    The "bands"; the "band_targets" of their middle rows; and for each position whether it is
    "on_line", and where the line's "centre" is.
  """
  targets = targets_of(scene)
  if scene.bilevel:
    # No one asks what its paper is.
    targets[targets < Target.STAFF] = Target.UNKNOWN
  proposals = _proposals(rng, scene, targets)
  which, centres = _places(rng, proposals, targets, count, false_share)
  spacings = np.array([proposal.spacing for proposal in proposals])[which, None]
  along = np.arange(samples) - samples / 2 + rng.uniform(-0.3, 0.3, (count, 1)) * samples
  steps = spacings / SAMPLES_A_SPACING * np.exp(rng.normal(0, 0.06, (count, 1)))
  xs = centres[:, None] + along * steps * rng.choice((1, -1), (count, 1), p=(0.88, 0.12))
  # A band that would leave the scene slides back into it.
  xs -= np.minimum(xs.min(axis=1, keepdims=True), 0)
  xs -= np.maximum(xs.max(axis=1, keepdims=True) - targets.shape[1], 0)
  ys, on_line = np.empty_like(xs), np.empty(xs.shape, bool)
  for row, index in enumerate(which):
    line = proposals[index].line
    ys[row] = np.interp(xs[row], line[:, 0], line[:, 1])
    on_line[row] = proposals[index].true & (line[0, 0] <= xs[row]) & (xs[row] <= line[-1, 0])

  errors = _finder_errors(rng, count, samples)
  down = np.exp(rng.normal(0, 0.045, (count, 1))) * rng.choice((1, -1), (count, 1), p=(0.85, 0.15))
  ys += errors * spacings
  grid = np.empty((count, samples, len(ROWS), 2), np.float32)
  grid[..., 0] = xs.astype(np.float32)[..., None]
  grid[..., 1] = ys.astype(np.float32)[..., None] + (spacings * down * ROWS).astype("f")[:, None]
  points = grid.reshape(-1, len(ROWS), 2)
  gray = shade(np.atleast_3d(scene.pixels))
  bands = cv2.remap(gray, points, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
  wanted = cv2.remap(targets, points[:, MIDDLE], None, cv2.INTER_NEAREST).reshape(
    count, samples, -1
  )
  middles = np.s_[:, SAMPLES_A_POSITION // 2 :: SAMPLES_A_POSITION]
  inside = (ys >= 0) & (ys < len(targets))
  return {
    "bands": bands.reshape(count, samples, -1),
    "band_targets": wanted,
    "on_line": (on_line & inside)[middles],
    "centre": (-errors / down)[middles].astype(np.float32),
  }


def _proposals(rng: Rng, scene: Scene, targets: np.ndarray) -> list[_Proposal]:
  """The true lines and, where no line can have been missed, some that a finder might invent."""
  true = [_Proposal(line, spacing, True) for lines, spacing in scene.staves for line in lines]
  height, width = targets.shape
  strokes = (targets >= Target.SPINE).sum(axis=1)
  row = np.argmax(strokes * rng.uniform(0.6, 1, height))
  false = [_Proposal(np.array([[0, row], [width, row]], float), scene.spacing, False)]
  if not scene.exact:
    return true or false
  for lines, spacing in scene.staves:
    false += [_Proposal(lines[0] - (0, spacing), spacing, False)]
    false += [_Proposal(lines[-1] + (0, spacing), spacing, False)]
  xs = np.linspace(0, width, 7)
  heights = np.array([np.interp(xs, *each.line.T) for each in true]).reshape(-1, len(xs))
  apart = [
    each
    for each in false
    if (abs(heights - np.interp(xs, *each.line.T)) > 0.7 * each.spacing).all()
  ]
  return true + apart


def _places(
  rng: Rng, proposals: list[_Proposal], targets: np.ndarray, count: int, false_share: float
) -> tuple[np.ndarray, np.ndarray]:
  """The proposal and the x of each band's centre."""
  (height, width), side = targets.shape, max(3, round(0.4 * proposals[0].spacing))
  interest = cv2.blur(cv2.LUT(targets, _INTEREST), (side, side))
  xs = np.arange(0, width, max(1, side // 2))
  odds = np.empty((len(proposals), len(xs)))
  for row, each in zip(odds, proposals, strict=True):
    ys = np.interp(xs, each.line[:, 0], each.line[:, 1], left=-9, right=-9)
    seen = interest[np.clip(ys.astype(int), 0, height - 1), xs]
    shown = (ys > 0.5 * each.spacing) & (ys < height - 0.5 * each.spacing)
    row[:] = (seen + seen**2) * shown * (1 if each.true else false_share) + 1e-9
  chosen = np.searchsorted(odds.cumsum(), rng.random(count) * odds.sum() * (1 - 1e-9))
  return chosen // len(xs), xs[chosen % len(xs)]


def _finder_errors(rng: Rng, count: int, samples: int) -> np.ndarray:
  """How far below its line each sample is taken, in spacings. Most bands are centred well."""
  sizes = np.exp(rng.uniform(np.log(0.003), np.log(0.045), (count, 1)))
  knots = rng.normal(size=(count, pick(rng, (3, 6, 12))))
  return sizes * (0.6 * cv2.resize(knots, (samples, count)) + 0.7 * rng.normal(size=(count, 1)))
