"""Moves a real patch's own lines under its own symbols.

Strokes that stood clear, pale ones included, then meet lines at junctions whose truth is known.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Pixels
from staffjax._src.pages.staves.staff import Polyline


def relined(
  rng: Rng, pixels: Pixels, labels: label.Labels, lines: Sequence[Polyline], spacing: float
) -> tuple[Pixels, label.Labels, list[Polyline]]:
  """The patch with its lines moved, mostly by half a space, and where they now run."""
  shift = round(spacing * pick(rng, (0.5, -0.5, rng.uniform(-3, 3))) + rng.normal(0, spacing / 12))
  reach, height = max(2, round(0.2 * spacing)), len(labels)
  # A closing takes out all that is thin and level.
  closed = cv2.morphologyEx(pixels, cv2.MORPH_CLOSE, np.ones((2 * reach + 1, 1), np.uint8))
  old, bare, new = np.atleast_3d(pixels), np.atleast_3d(closed), np.atleast_3d(pixels).copy()
  symbols = cv2.inRange(labels, label.SYMBOL, label.UNLABELLED - 1)
  protected, truth = cv2.dilate(symbols, np.ones((3, 3), np.uint8)) > 0, labels.copy()
  strips, moved = [], []
  for line in lines:
    xs = np.arange(max(0, round(line[0, 0])), min(labels.shape[1], round(line[-1, 0]) + 1))
    rows = np.rint(np.interp(xs, *line.T)).astype(int) + np.arange(-reach, reach + 1)[:, None]
    at = rows.clip(0, height - 1), np.broadcast_to(xs, rows.shape)
    seen, whole = labels[at], (rows[0] >= 0) & (rows[-1] < height)
    clean = np.flatnonzero((seen == label.STAFF).any(0) & ~protected[at].any(0) & whole)
    if len(clean) < 8:
      moved.append(line)
      continue
    # Where a symbol hid the line, a clean column of the same line stands in.
    donors = np.where(
      np.isin(np.arange(len(xs)), clean), np.arange(len(xs)), np.resize(clean, len(xs))
    )
    light = np.minimum((old[at] + 1.0) / (bare[at] + 1.0), 1)
    strips.append((rows + shift, xs, light[:, donors], seen[:, donors]))
    moved.append(line + (0, shift))
    new[at] = np.where(protected[at][..., None], old[at], bare[at])
    gone = (seen == label.STAFF) | (seen == label.UNLABELLED) & (light.min(axis=2) < 0.8)
    truth[at] = np.where(gone, np.where(protected[at], label.UNLABELLED, label.BACKGROUND), seen)

  translucent, paper = chance(rng, 0.5), np.quantile(old[::8, ::8], 0.75, axis=(0, 1))
  for rows, xs, light, seen in strips:
    shown = (rows >= 0) & (rows < height)
    at, light, seen = (
      (rows[shown], np.broadcast_to(xs, rows.shape)[shown]),
      light[shown],
      seen[shown],
    )
    under = new[at]
    lit = under * light
    new[at] = lit if translucent else np.minimum(under, np.maximum(lit, paper * light))
    truth[at] = np.where(truth[at] == label.BACKGROUND, seen, truth[at])
  return new.reshape(pixels.shape), truth, moved
