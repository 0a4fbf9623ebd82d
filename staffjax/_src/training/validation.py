"""Scores a model on whole pages, through the same engine that users run."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from staffjax._src.data.datasets.example import Example
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.training.evaluation import boxed, damage, metrics
from staffjax._src.training.evaluation.pictures import error_picture

_SAMPLE = 768
_BOX_MEASURES = ("notes_opened", "line_left_unboxed")


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Verdict:
  """How a model did on the validation pages.

  Attributes:
    scores: Means over pages, and each class's F1 over all their pixels.
    never_predicted: Classes that the labels have and the model gave to no pixel.
    samples: Pictures of errors.
  """

  scores: dict[str, float]
  never_predicted: Sequence[str] = ()
  samples: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


def validate(
  model: Model, examples: Sequence[Example], names: Sequence[str] = (), *, wholeness: bool = False
) -> Verdict:
  """Every process must call this. Each takes a share of the pages.

  Args:
    names: The classes to score, if not the model's own.
    wholeness: Also measure damaged symbols and line left, and the score that counts them.
  """
  names = names or model.classes
  method, classes = NetworkMethod(model), len(names)
  sums, counts, samples = np.zeros(3), np.zeros((label.UNLABELLED,) * 2), {}
  harm, by_boxes = np.zeros(4), np.zeros((len(_BOX_MEASURES), 2))
  mine = examples[jax.process_index() :: jax.process_count()]
  for index, example in enumerate(mine):
    truth = example.load()
    result = method.separate(truth.page)
    predicted = result.labels
    if truth.boxes:
      shares = boxed.assess(result.symbols, result.staves, truth.boxes).shares
      by_boxes += [shares[name] for name in _BOX_MEASURES]
    page = metrics.confusion(predicted, truth.labels)
    if page.any():
      sums += (1, metrics.scores_of(page)["symbol_f"], metrics.macro_f1(page, classes))
      counts += page
    if wholeness:
      harm += _harm(predicted, truth.labels)
    if index in (0, len(mine) // 2, len(mine) - 1):
      top, left = (max(0, (n - _SAMPLE) // 2) for n in predicted.shape)
      part = np.s_[top : top + _SAMPLE, left : left + _SAMPLE]
      samples[f"errors/{index}"] = error_picture(
        truth.page.gray[part], predicted[part], truth.labels[part]
      )
  if jax.process_count() > 1:
    gathered = multihost_utils.process_allgather((sums, counts, harm, by_boxes))
    sums, counts, harm, by_boxes = (array.sum(0) for array in gathered)
  pages = max(float(sums[0]), 1)
  scores = {"symbol_f": float(sums[1]) / pages, "macro_f1": float(sums[2]) / pages}
  if wholeness:
    damaged, left = (harm[::2] / np.maximum(harm[1::2], 1)).tolist()
    scores |= {"damaged": damaged, "line_left": left}
    scores["wholeness"] = scores["symbol_f"] - damaged / 4 - left
  pairs = zip(_BOX_MEASURES, by_boxes.tolist(), strict=True)
  scores |= {name: 100 * part / whole for name, (part, whole) in pairs if whole}
  f1 = dict(zip(names, metrics.class_f1(counts, classes), strict=True))
  scores |= {f"f1/{name}": value for name, value in f1.items() if value is not None}
  missing = [n for k, n in enumerate(names) if f1[n] is not None and not counts[:, k].any()]
  return Verdict(scores=scores, never_predicted=missing, samples=samples)


def _harm(predicted: label.Labels, truth: label.Labels) -> tuple[float, ...]:
  """The numerator and denominator of the damaged share, and of the mean line left."""
  harm = damage.assess(predicted, truth)
  counts = harm.counts() if harm else {}
  left = damage.line_left(predicted, truth)
  return 100 * counts.get("damaged", 0), counts.get("touching", 0), left or 0, left is not None
