"""How many actions does a page take to mend, for a scripted reviewer that knows the truth?

  python -m benchmarks.mending --data=data/mensural/test,data/engraved/test/gray

The reviewer has only the review's tools. It takes each second-best answer that it sees to mend a
symbol, and then tries rough gestures on each symbol that is still damaged, undoing those that
fail. Every answer taken, gesture, undo and change of tool is an action, and so is the page's
check, which leaves the other places. Panning, zooming and looking are not counted.
"""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import cv2
import numpy as np
from absl import app, flags

from benchmarks.faults import Fault, faults_of
from staffjax._src.apps.review import gestures, messages
from staffjax._src.apps.review.tools.ink import grown, usual_spacing
from staffjax._src.apps.review.tools.lines import Reader
from staffjax._src.apps.review.tools.second_best import joined, second_best, symbol_chances
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections import patches
from staffjax._src.pages.corrections.entries import Patch
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pipeline.registry import load_method
from staffjax._src.system.tables import table
from staffjax._src.training.evaluation import boxed, damage

_METHOD = flags.DEFINE_string("method", "default", "The method whose results are mended.")
_DATA = flags.DEFINE_list("data", None, "Datasets with labels or boxes.", required=True)
# In spacings: the brush's usual radius, and how far the hand is off.
_RADIUS, _TREMOR = 0.35, 0.05

Gesture = messages.Brush | messages.Box | messages.Join


class Reviewer:
  """Mends one page."""

  def __init__(self, start: MethodResult, truth: LabelledPage, reader: Reader | None) -> None:
    self.shown, self.truth = dataclasses.replace(start, labels=start.labels.copy()), truth
    self.spacing = usual_spacing(truth.page, start.staves)
    self.actions, self.taken = 1, 0
    self.chances, self._reader = symbol_chances(start), reader
    self._tool: object = None
    self._rng = np.random.default_rng(0)

  def consider(self, answer: Patch, faults: Sequence[Fault]) -> None:
    before = self.shown.labels.copy()
    damaged = sum(map(self.is_damaged, faults))
    patches.paint(self.shown.labels, answer)
    if sum(map(self.is_damaged, faults)) < damaged:
      self.actions, self.taken = self.actions + 1, self.taken + 1
    else:
      self.shown.labels[:] = before

  def mend(self, fault: Fault) -> None:
    before = self.shown.labels.copy()
    for attempt in self._attempts(fault):
      if not self.is_damaged(fault):
        return
      painted = 0
      for gesture in attempt:
        tool = type(gesture), getattr(gesture, "label", None)
        self.actions, self._tool = self.actions + 1 + (tool != self._tool), tool
        if patch := self._patch(gesture):
          patches.paint(self.shown.labels, patch)
          painted += 1
        if not self.is_damaged(fault):
          return
      self.actions += painted
      self.shown.labels[:] = before

  def is_damaged(self, fault: Fault) -> bool:
    part, (x, y) = self._around(fault)
    left, top, right, bottom = fault.box
    if self.truth.boxes:
      kept = self.shown.labels[part] >= label.SYMBOL
      return boxed.is_open(kept, (left - x, top - y, right - x, bottom - y))
    harm = damage.assess(self.shown.labels[part], self.truth.labels[part])
    assert harm
    row, column = np.argwhere(fault.pixels)[0]
    return bool(harm.damaged[harm.symbols[top - y + row, left - x + column]])

  def _patch(self, gesture: Gesture) -> Patch | None:
    if isinstance(gesture, messages.Join):
      return joined(self.shown, self.chances, gesture.at)
    with contextlib.suppress(gestures.NoEffectError):
      return gestures.paint(self.shown, gesture, "", self._reader).patch
    return None

  def _around(self, fault: Fault) -> tuple[tuple[slice, slice], tuple[int, int]]:
    reach = np.array([-3, -3, 3, 3]) * round(self.spacing)
    left, top, right, bottom = (fault.box + reach).clip(0).tolist()
    return np.s_[top:bottom, left:right], (left, top)

  def _attempts(self, fault: Fault) -> Iterator[list[Gesture]]:
    left, top, right, bottom = fault.box
    start, end = self._rough(np.array([[left - 2, top - 2], [right + 2, bottom + 2]]))
    box = messages.Box(start=start, end=end, label=label.SYMBOL)
    if self.truth.boxes:
      # The head is where the note is widest.
      kept = self.shown.labels[top:bottom, left:right] >= label.SYMBOL
      widths = np.convolve(kept.sum(axis=1), np.ones(round(self.spacing)), "same")[: len(kept)]
      [head] = self._rough(np.array([[(left + right) / 2, top + widths.argmax()]]))
      yield [messages.Join(at=head)]
      yield [box, messages.Join(at=head)]
      return
    part, origin = self._around(fault)
    kept, true = self.shown.labels[part] >= label.SYMBOL, self.truth.labels[part]
    own = np.zeros_like(kept)
    own[top - origin[1] :, left - origin[0] :][: bottom - top, : right - left] = fault.pixels
    # What shows as a fault lies clear of the edges of what is right.
    lost, scraps = own & ~kept, kept & (true == label.STAFF) & grown(own, round(self.spacing))
    strokes = self._strokes(scraps & ~grown(true >= label.SYMBOL, 1), origin, label.STAFF)
    if strokes and not (lost & ~grown(kept, 1)).any():
      yield strokes
    yield self._strokes(lost, origin, label.SYMBOL) + strokes
    yield [box]

  def _strokes(self, wrong: Mask, origin: tuple[int, int], value: int) -> list[Gesture]:
    """One along each of the three largest pieces."""
    count, pieces, sizes, _ = cv2.connectedComponentsWithStats(wrong.view(np.uint8))
    strokes: list[Gesture] = []
    for number in sorted(range(1, count), key=lambda n: -sizes[n, cv2.CC_STAT_AREA])[:3]:
      points = np.argwhere(pieces == number)[:, ::-1] + origin
      points = points[points[:, np.ptp(points, axis=0).argmax()].argsort()]
      middles = [some.mean(axis=0) for some in np.array_split(points, min(len(points), 5))]
      path = self._rough(np.array([points[0], *middles, points[-1]]))
      strokes.append(messages.Brush(points=path, radius=_RADIUS * self.spacing, label=value))
    return strokes

  def _rough(self, points: np.ndarray) -> list[tuple[float, float]]:
    moved = points + self._rng.normal(0, _TREMOR * self.spacing, 2)
    return [(x, y) for x, y in moved.tolist()]


def measure(method: Method, folder: str) -> dict[str, Any]:
  actions, taken, before, after = [], 0, 0, 0
  reader = getattr(method, "read_lines", None) if getattr(method, "reads_lines", False) else None
  for truth in (example.load() for example in open_dataset(folder)):
    start = method.separate(truth.page, probabilities=True)
    reviewer, faults = Reviewer(start, truth, reader), faults_of(start, truth)
    for place in start.places:
      near = [fault for fault in faults if fault.meets(place.box)]
      if near and (answer := second_best(start, reviewer.chances, place)):
        reviewer.consider(answer, near)
    for fault in faults:
      reviewer.mend(fault)
    actions.append(reviewer.actions)
    taken, before = taken + reviewer.taken, before + len(faults)
    after += len(faults_of(reviewer.shown, truth))
  return {
    "set": folder,
    "damaged before": before,
    "after": after,
    "% mended": 100 * (before - after) / max(before, 1),
    "answers taken": taken,
    "actions a page": np.mean(actions),
    "most": max(actions),
  }


def main(_: Sequence[str]) -> None:
  method = load_method(_METHOD.value)
  print(table([measure(method, folder) for folder in _DATA.value]))


if __name__ == "__main__":
  app.run(main)
