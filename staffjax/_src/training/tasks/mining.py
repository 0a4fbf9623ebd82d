"""Hard-example mining: finds where the starting model is wrong on the training pages.

A trained network errs at about one symbol in a hundred, so most patches teach it nothing.
"""

from collections.abc import Callable

import cv2
import numpy as np
from jaxtyping import Float

from staffjax._src.data.patches import junctions
from staffjax._src.data.patches.cache import Entry, Points
from staffjax._src.data.synthesis.drawing import exact_labels
from staffjax._src.networks.architectures import Finder, Labeller
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.staves.maps import staff_maps
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import load_model
from staffjax._src.pipeline.scale import Geometry
from staffjax._src.system.errors import UsageError

# Errors are summed in blocks of this side, and so many blocks of a page are drawn.
_BLOCK, _DRAWN = 16, 512
Errors = Float[np.ndarray, "rows columns"]
Miner = Callable[[Entry], Points]


def miner(start: Model | None) -> Miner:
  """Gives the x and y of a page's errors, the worst most often. It may have none."""
  if start and isinstance(start.architecture, Labeller):
    method, errors_of = NetworkMethod(start), _label_errors
  elif start and isinstance(start.architecture, Finder):
    method, errors_of = NetworkMethod(load_model("open"), finder=start), _staff_errors
  else:
    raise UsageError("patches.mined needs a labeller or a staff finder to start from. Give --init.")

  def mine(entry: Entry) -> Points:
    errors = errors_of(method, entry, *_page_and_labels(entry))
    if not errors.any():
      return np.zeros((0, 2), np.int32)
    odds = errors.ravel().astype(float)
    drawn = np.random.default_rng(0).choice(errors.size, _DRAWN, p=odds / odds.sum())
    return np.stack(np.divmod(drawn, errors.shape[1])[::-1], axis=1) * _BLOCK + _BLOCK // 2

  return mine


def _page_and_labels(entry: Entry) -> tuple[Page, label.Labels]:
  planes = entry.window(0, 0, *entry.shape)[0]
  if entry.kind == "drawing":
    labels = exact_labels(planes)
    return Page.of((labels == label.BACKGROUND) * np.uint8(255)), labels
  return Page.of(planes[..., 0] if planes.shape[2] == 2 else planes[..., :3]), planes[..., -1]


def _label_errors(method: NetworkMethod, entry: Entry, page: Page, truth: label.Labels) -> Errors:
  """Thin strokes that are lost or nearly so, and line that is left bare or between symbols."""
  probabilities = method.separate(page, probabilities=True).probabilities
  assert probabilities is not None
  taken = cv2.add(probabilities[..., label.BACKGROUND], probabilities[..., label.STAFF])
  roles = junctions.roles(truth, entry.spacing or 20)
  spine = (roles == junctions.SPINE) | (roles == junctions.HIDDEN_SPINE)
  near = cv2.dilate(cv2.inRange(truth, label.SYMBOL, label.UNLABELLED - 1), np.ones((7, 7)))
  left = (roles == junctions.GAP) | ((truth == label.STAFF) & (near == 0))
  # Line that the finder has missed is kept for certain, and is no fault of the labeller.
  wrong = taken * spine + (~taken >> 2) * (left & (taken > 0))
  shape = [max(1, n // _BLOCK) for n in wrong.shape]
  even = wrong[: shape[0] * _BLOCK, : shape[1] * _BLOCK]
  sums = cv2.resize(even.astype(np.float32), shape[::-1], interpolation=cv2.INTER_AREA)
  # In pixels. One alone seldom cuts a stroke, and a long cut is still one.
  return np.clip(sums * _BLOCK**2 / 255 - 1, 0, 8) ** 1.5


def _staff_errors(method: NetworkMethod, entry: Entry, page: Page, truth: label.Labels) -> Errors:
  """Where a staff or its outer line is missed, or a false one found."""
  spacing = entry.spacing or 20
  found = method.find_staves(page, Geometry(spacing=spacing))

  def inside(staves: tuple[Staff, ...] | list[Staff]) -> np.ndarray:
    return staff_maps(staves, len(truth), max(1, truth.shape[1] // _BLOCK), _BLOCK)[..., 1] > 0.5

  # The ends and edges of a staff are never exact.
  least = np.ones((round(0.3 * spacing), max(1, round(2.5 * spacing / _BLOCK))), np.uint8)
  differs = (inside(found) != inside(entry.staves())).view(np.uint8)
  wrong = cv2.morphologyEx(differs, cv2.MORPH_OPEN, least)
  return cv2.dilate(wrong, np.ones((_BLOCK, 1), np.uint8))[_BLOCK // 2 :: _BLOCK]
