"""Scores the staff finder and the scale network on pages whose staves are known."""

import functools
from collections.abc import Sequence

import cv2
import jax
import numpy as np

from staffjax._src.data.datasets.example import Example
from staffjax._src.networks.architectures import Finder, Scale, round_up
from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.folder import Model
from staffjax._src.pages.levels import levelled, shade
from staffjax._src.pages.staves.decoder import decode_staves
from staffjax._src.pages.staves.matching import match_lines
from staffjax._src.pages.staves.staff import median_spacing
from staffjax._src.pipeline.scale import estimate_geometry, window_votes

MEASURES = {"finder": "line_f1", "scale": "spacing_right"}
_SPACING, _ROUNDING = 7.5, 512


def staff_scores(model: Model, examples: Sequence[Example]) -> dict[str, float]:
  """One score in percent: the finder's line F1, or the pages measured to within a tenth."""
  pages = [page for example in examples if (page := example.load()).staves is not None]
  if isinstance(model.architecture, Scale):
    vote = jax.jit(functools.partial(window_votes, model.architecture, model.weights))
    right = [
      abs(estimate_geometry(page.page.gray, vote).spacing / spacing - 1) < 0.1
      for page in pages
      if (spacing := median_spacing(page.staves or ()))
    ]
    return {MEASURES["scale"]: 100 * sum(right) / max(len(right), 1)}
  network = assemble(model.architecture, 0, model.weights)
  find = jax.jit(lambda pixels: (255 * jax.nn.sigmoid(network(pixels)) + 0.5).astype(np.uint8))
  counts = np.zeros(3)
  for page in pages:
    step = (median_spacing(page.staves or ()) or 20) / _SPACING
    gray = shade(np.atleast_3d(levelled(page.page, colour=True, balance=True)))
    small = cv2.resize(gray, None, fx=1 / step, fy=1 / step, interpolation=cv2.INTER_AREA)
    padded = np.pad(small, [(0, round_up(n, _ROUNDING) - n) for n in small.shape], "maximum")
    maps = np.asarray(find(padded[None, ..., None]))[0]
    counts += match_lines(decode_staves(maps, step, step * Finder.block[1]), page.staves or ())
  return {MEASURES["finder"]: float(200 * counts[0] / max(counts[1:].sum(), 1))}
