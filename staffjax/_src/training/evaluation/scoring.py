"""Scores methods on labelled pages, and sums the pages up into sets."""

import dataclasses
import pathlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.png import encode_pixels
from staffjax._src.pages.result import Method, Result
from staffjax._src.pages.staves.matching import match_lines
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import atomic_write
from staffjax._src.training.evaluation import boxed, coverage, damage, metrics
from staffjax._src.training.evaluation.alterations import ALTERATIONS, Alteration
from staffjax._src.training.evaluation.pictures import (
  error_picture,
  opened_notes_picture,
  with_damage_marked,
)
from staffjax._src.training.evaluation.shares import Share, bootstrap, wilson


@dataclasses.dataclass(frozen=True, kw_only=True)
class PageScore:
  """One method's measures on one page.

  Attributes:
    scores: Percentages that a set averages over its pages.
    shares: Counts that a set pools.
    false_staves: Traced staves that match no box, where the dataset has boxes.
  """

  method: str = ""
  set: str = ""
  subset: str = ""
  page: str = ""
  scores: dict[str, float] = dataclasses.field(default_factory=dict)
  shares: dict[str, Share] = dataclasses.field(default_factory=dict)
  false_staves: int | None = None


def score_pages(
  methods: Sequence[Method],
  examples: Iterable[Example],
  *,
  name: str = "",
  alterations: Sequence[str] = ("none",),
  pictures: pathlib.Path | None = None,
  on_error: Callable[[InputError], None] | None = None,
) -> Iterator[PageScore]:
  """Reads each page once. With `on_error`, a bad page is handed to it and the rest go on."""
  for example in examples:
    try:
      original = example.load()
      if not _has_pixels(original) and original.staves is None and original.boxes is None:
        raise InputError(f"{example.files[-1]}: no pixel is labelled. Label some, or take it out.")
    except InputError as error:
      if on_error is None:
        raise
      on_error(error)
      continue
    for alteration in alterations:
      truth = ALTERATIONS[alteration](original)
      title = " ".join(
        word for word in (name, example.group, alteration) if word not in ("", "none")
      )
      for method in methods:
        path = (
          pictures and pictures / _plain(method.name) / _plain(title) / f"{example.name}.errors.png"
        )
        found = _score(method.separate(truth.page), truth, original, ALTERATIONS[alteration], path)
        yield dataclasses.replace(
          found, method=method.name, set=title, subset=example.subset, page=example.name
        )


def _has_pixels(truth: LabelledPage) -> bool:
  return not truth.from_lines and bool((truth.labels != label.UNLABELLED).any())


def _score(
  result: Result,
  truth: LabelledPage,
  original: LabelledPage,
  alteration: Alteration,
  picture_file: pathlib.Path | None,
) -> PageScore:
  """Every measure that the truth allows. `truth` is `original` after `alteration`."""
  shares: dict[str, Share] = {}
  scores, harm, boxes, picture = {}, None, None, None
  if original.boxes is not None:
    placed = alteration.placement(original.page.shape)[0]
    boxes = boxed.assess(result.symbols, result.staves, original.boxes, placed)
    shares |= boxes.shares
    if picture_file:
      picture = opened_notes_picture(truth.page.gray, result.symbols, boxes.opened)
  if _has_pixels(truth):
    scores = pixel_scores(result.labels, truth.labels, result.classes)
    harm = damage.assess(result.labels, truth.labels)
    shares |= harm.shares() if harm else {}
    if picture_file:
      picture = error_picture(truth.page.gray, result.labels, truth.labels)
      picture = with_damage_marked(picture, harm) if harm else picture
  if truth.staves is not None:
    matched, found, true = match_lines(result.staves, truth.staves)
    shares["line_f1"] = Share(2 * matched, found + true)
  if harm or boxes:
    shares |= coverage.of_places(
      result.places, truth.page.shape, harm, boxes.opened if boxes else ()
    )
  if picture_file and picture is not None:
    with atomic_write(picture_file) as file:
      file.write(encode_pixels(picture))
  return PageScore(scores=scores, shares=shares, false_staves=boxes.false_staves if boxes else None)


def page_rows(pages: Sequence[PageScore]) -> list[dict[str, Any]]:
  return [{"set": p.set, "page": p.page, "method": p.method, **row_of([p])} for p in pages]


def summarise(pages: Sequence[PageScore]) -> list[dict[str, Any]]:
  """For each method, one row a set and one a subset."""
  groups: dict[tuple[str, str, str], list[PageScore]] = {}
  for page in pages:
    for subset in dict.fromkeys(("", page.subset)):
      groups.setdefault((page.set, subset, page.method), []).append(page)
  return [
    {"method": method, "set": f"{name} {subset}".strip(), "pages": len(group), **row_of(group)}
    for (name, subset, method), group in groups.items()
  ]


def row_of(pages: Sequence[PageScore]) -> dict[str, Any]:
  """Each measure in percent, with the "counts" of the pooled ones and the "intervals" of all."""
  keys = dict.fromkeys(key for page in pages for key in page.scores)
  row: dict[str, Any] = {
    key: float(np.mean([p.scores[key] for p in pages if key in p.scores])) for key in keys
  }
  counts = {}
  for key in dict.fromkeys(key for page in pages for key in page.shares):
    share = Share(*np.sum([p.shares[key] for p in pages if key in p.shares], axis=0).tolist())
    if share.whole:
      row[key], counts[key] = 100 * share.part / share.whole, share
    elif key == "line_f1":  # Finding no line where there is none is a perfect score.
      row[key] = 100.0
  if false := [page.false_staves for page in pages if page.false_staves is not None]:
    row["false_staves"] = sum(false)
  return row | {"counts": counts, "intervals": _intervals(pages, list(keys), counts)}


def _intervals(
  pages: Sequence[PageScore], means: Sequence[str], counts: dict[str, Share]
) -> dict[str, tuple[float, float]]:
  """For each measure that two pages or more have."""
  # A mean over pages is a pooled share in which each page counts once.
  table: dict[str, list[tuple[float, int]]] = {
    **{k: [(p.scores.get(k, 0) / 100, k in p.scores) for p in pages] for k in means},
    **{k: [p.shares.get(k, (0, 0)) for p in pages] for k in counts},
  }
  table = {key: column for key, column in table.items() if sum(n > 0 for _, n in column) > 1}
  if not table:
    return {}
  parts, wholes = np.array(list(table.values()), float).T
  intervals = {}
  for key, (low, high) in zip(table, bootstrap(parts, wholes).tolist(), strict=True):
    least = wilson(counts[key]) if key in counts else (low, high)
    intervals[key] = 100 * min(low, least[0]), 100 * max(high, least[1])
  return intervals


def pixel_scores(
  predicted: label.Labels, truth: label.Labels, classes: Sequence[str]
) -> dict[str, float]:
  counts = metrics.confusion(predicted, truth)
  f1 = zip(classes, metrics.class_f1(counts, len(classes)), strict=True)
  left = damage.line_left(predicted, truth)
  return {
    **metrics.scores_of(counts),
    **({} if left is None else {"line_left": left}),
    "macro_f1": metrics.macro_f1(counts, len(classes)),
    **{f"f1/{name}": value for name, value in f1 if value is not None},
  }


def _plain(text: str) -> str:
  return re.sub(r"\W+", "_", text).strip("_") or "pages"
