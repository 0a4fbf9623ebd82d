"""Scores methods on labelled pages, and sums the pages up into sets."""

import collections
import dataclasses
import pathlib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from staffjax._src.datasets.example import Example
from staffjax._src.evaluation import damage, metrics
from staffjax._src.evaluation.alterations import ALTERATIONS
from staffjax._src.evaluation.pictures import error_picture, with_damage_marked
from staffjax._src.io.png import encode_pixels
from staffjax._src.pages import labels as label
from staffjax._src.result import Method
from staffjax._src.staves.matching import match_lines
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import atomic_write


@dataclasses.dataclass(frozen=True, kw_only=True)
class PageScore:
  """Attributes:
  lines: Matched, found and true staff lines, where the dataset has lines.
  symbols: `Damage.counts`, where every pixel has a label.
  """

  method: str
  set: str
  subset: str
  page: str
  scores: dict[str, float]
  lines: tuple[int, int, int] | None = None
  symbols: dict[str, int] = dataclasses.field(default_factory=dict)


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
      if (original.labels == label.UNLABELLED).all() and original.staves is None:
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
        result = method.separate(truth.page)
        harm = None if truth.from_lines else damage.assess(result.labels, truth.labels)
        if pictures and not truth.from_lines:
          path = pictures / _plain(method.name) / _plain(title) / f"{example.name}.errors.png"
          picture = error_picture(truth.page.gray, result.labels, truth.labels)
          with atomic_write(path) as file:
            file.write(encode_pixels(with_damage_marked(picture, harm) if harm else picture))
        yield PageScore(
          method=method.name,
          set=title,
          subset=example.subset,
          page=example.name,
          scores={}
          if truth.from_lines
          else pixel_scores(result.labels, truth.labels, result.classes),
          lines=None if truth.staves is None else match_lines(result.staves, truth.staves),
          symbols=harm.counts() if harm else {},
        )


def page_rows(pages: Sequence[PageScore]) -> list[dict[str, Any]]:
  return [{"set": p.set, "page": p.page, "method": p.method, **pooled([p])} for p in pages]


def summarise(pages: Sequence[PageScore]) -> list[dict[str, Any]]:
  """For each method, one row a set and one a subset."""
  groups: dict[tuple[str, str, str], list[PageScore]] = {}
  for page in pages:
    for subset in dict.fromkeys(("", page.subset)):
      groups.setdefault((page.set, subset, page.method), []).append(page)
  return [
    {"method": method, "set": f"{name} {subset}".strip(), "pages": len(group), **pooled(group)}
    for (name, subset, method), group in groups.items()
  ]


def pooled(pages: Sequence[PageScore]) -> dict[str, float]:
  """Means over pages, but line F1 pools lines, and the damaged shares pool symbols."""
  keys = dict.fromkeys(key for page in pages for key in page.scores)
  means = {k: float(np.mean([p.scores[k] for p in pages if k in p.scores])) for k in keys}
  if lines := [page.lines for page in pages if page.lines]:
    matched, found, true = np.sum(lines, axis=0).tolist()
    means["line_f1"] = 200 * matched / (found + true) if found + true else 100.0
  symbols = sum((collections.Counter(page.symbols) for page in pages), collections.Counter())
  if symbols["touching"]:
    means |= {name: 100 * symbols[name] / symbols["touching"] for name in damage.KINDS}
  return means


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
