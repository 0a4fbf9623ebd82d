"""How much of a page's damage its doubtful places point at, and how much of the page they take."""

from collections.abc import Sequence

import numpy as np

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.pages.doubt.places import Place
from staffjax._src.training.evaluation.damage import Damage
from staffjax._src.training.evaluation.shares import Share


def of_places(
  places: Sequence[Place], shape: tuple[int, int], damage: Damage | None, opened: Sequence[Box]
) -> dict[str, Share]:
  """`damaged_in_places`, `opened_in_places` and `places_area`. One shared pixel is a touch."""
  covered = np.zeros(shape, bool)
  for place in places:
    covered[_window(place.box)] = True
  shares = {
    "opened_in_places": Share(sum(bool(covered[_window(b)].any()) for b in opened), len(opened)),
    "places_area": Share(int(np.count_nonzero(covered)), covered.size),
  }
  if damage:
    touched = damage.damaged[np.unique(damage.symbols[covered])]
    shares["damaged_in_places"] = Share(int(touched.sum()), int(damage.damaged.sum()))
  return shares


def _window(box: Box) -> tuple[slice, slice]:
  left, top, right, bottom = (max(side, 0) for side in box)
  return slice(top, bottom), slice(left, right)
