"""Scores methods on labelled pages, and sums the pages up into sets."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.data.datasets.example import Example, LabelledPage, digest_of
from staffjax._src.pages import labels as label
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pages.staves.matching import match_lines
from staffjax._src.system.errors import InputError
from staffjax._src.training.evaluation import boxed, coverage, damage, metrics, passing
from staffjax._src.training.evaluation.alterations import ALTERATIONS, Alteration
from staffjax._src.training.evaluation.measures import MEASURES
from staffjax._src.training.evaluation.shares import Share, resample, wilson

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class PageScore:
  """One method's measures on one page.

  Attributes:
    digest: Names the page and its truth, so that a stored score can be matched with them.
    scores: Percentages that a set averages over its pages.
    shares: Counts that a set pools.
    false_staves: Traced staves that match no box, or lie on a page that has no staff.
    faults: Why the page does not pass, where its dataset has a rule for that.
  """

  method: str = ""
  set: str = ""
  subset: str = ""
  page: str = ""
  digest: str = ""
  scores: dict[str, float] = dataclasses.field(default_factory=dict)
  shares: dict[str, Share] = dataclasses.field(default_factory=dict)
  false_staves: int | None = None
  faults: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Assessment:
  """A page's score, with the arrays behind it, for pictures of the errors.

  Attributes:
    opened_notes: Their boxes. None for a page that has no boxes.
  """

  score: PageScore
  truth: LabelledPage
  labels: label.Labels
  harm: damage.Damage | None
  opened_notes: tuple[Box, ...] | None


def assess_page(
  methods: Sequence[Method],
  example: Example,
  name: str = "",
  alterations: Sequence[str] = ("none",),
  *,
  places: bool = True,
) -> Iterator[Assessment]:
  """Reads a page of the set `name` once, and runs each method on each alteration of it.

  Args:
    places: Also measure the doubtful places, which some methods take long to find.
  """
  original = example.load()
  if not has_pixels(original) and original.staves is None and original.boxes is None:
    raise InputError(f"{example.files[-1]}: no pixel is labelled. Label some, or take it out.")
  for alteration in alterations:
    truth = ALTERATIONS[alteration](original)
    for method in methods:
      blank = blank_score(method.name, example, name, alteration)
      result = method.separate(truth.page)
      yield _assess(blank, result, truth, original, ALTERATIONS[alteration], places)


def blank_score(method: str, example: Example, name: str, alteration: str = "none") -> PageScore:
  """A score with its names and no figures."""
  altered = [] if alteration == "none" else [alteration]
  return PageScore(
    method=method,
    set=" ".join(filter(None, (name, example.group, *altered))),
    subset=example.subset,
    page=example.name,
    digest=" ".join([digest_of(example), *altered]),
  )


def has_pixels(truth: LabelledPage) -> bool:
  return not truth.from_lines and bool((truth.labels != label.UNLABELLED).any())


def _assess(
  blank: PageScore,
  result: MethodResult,
  truth: LabelledPage,
  original: LabelledPage,
  alteration: Alteration,
  places: bool,
) -> Assessment:
  """Every measure that the truth allows. `truth` is `original` after `alteration`."""
  shares: dict[str, Share] = {}
  scores, harm, opened, false_staves = {}, None, None, None
  if original.boxes is not None:
    given = result.symbols, result.staves, original.boxes
    placed = alteration.placement(original.page.shape)[0]
    boxes = boxed.assess(*given, placed)
    specks = Share(boxed.count_specks(*given, placed), len(original.boxes))
    shares, opened, false_staves = (
      boxes.shares | {"specks": specks},
      boxes.opened,
      boxes.false_staves,
    )
  if has_pixels(truth):
    in_part = bool((original.labels == label.UNLABELLED).any())
    scores = pixel_scores(result.labels, truth.labels, result.classes, in_part)
    harm = damage.assess(result.labels, truth.labels)
    shares |= harm.shares() if harm else {}
    if not (in_part or original.staves or original.boxes or (original.labels == label.STAFF).any()):
      false_staves = len(result.staves)
  if truth.staves is not None:
    matched, found, true = match_lines(result.staves, truth.staves)
    shares["line_f1"] = Share(2 * matched, found + true)
  faults = passing.faults(result, truth.labels, truth.expected) if truth.expected else ()
  if truth.expected:
    shares["passed"] = Share(int(not faults), 1)
  if places and (harm or opened is not None):
    shares |= coverage.of_places(result.places, truth.page.shape, harm, opened or ())
  score = dataclasses.replace(
    blank, scores=scores, shares=shares, false_staves=false_staves, faults=faults
  )
  return Assessment(score=score, truth=truth, labels=result.labels, harm=harm, opened_notes=opened)


def page_rows(pages: Sequence[PageScore]) -> list[Row]:
  return [
    {"set": p.set, "page": p.page, "method": p.method, "digest": p.digest, **row_of([p])}
    | ({"faults": p.faults} if p.faults else {})
    for p in pages
  ]


def from_row(row: Row) -> PageScore:
  """The figures of one of `page_rows`, without its names."""
  shares = {key: Share(*pair) for key, pair in row["counts"].items()}
  scores = {k: v for k, v in row.items() if isinstance(v, float) and k not in shares}
  if scores.pop("line_f1", None):
    shares["line_f1"] = Share(0, 0)
  false, faults = row.get("false_staves"), tuple(row.get("faults", ()))
  return PageScore(scores=scores, shares=shares, false_staves=false, faults=faults)


def by_set(pages: Sequence[PageScore]) -> dict[tuple[str, str], list[PageScore]]:
  """The pages of each set and method. A subset counts as a further set."""
  groups: dict[tuple[str, str], list[PageScore]] = {}
  for page in pages:
    for subset in dict.fromkeys(("", page.subset)):
      groups.setdefault((f"{page.set} {subset}".strip(), page.method), []).append(page)
  return groups


def summarise(pages: Sequence[PageScore]) -> list[Row]:
  return [
    {"method": method, "set": name, "pages": len(group), **row_of(group)}
    for (name, method), group in by_set(pages).items()
  ]


def row_of(pages: Sequence[PageScore]) -> Row:
  """Each measure, with the "counts" of the pooled ones and the "intervals" of all."""
  keys = dict.fromkeys(key for page in pages for key in page.scores)
  row: Row = {
    key: float(np.mean([p.scores[key] for p in pages if key in p.scores])) for key in keys
  }
  counts = {}
  for key in dict.fromkeys(key for page in pages for key in page.shares):
    share = Share(*np.sum([p.shares[key] for p in pages if key in p.shares], axis=0).tolist())
    if share.whole:
      row[key], counts[key] = scale_of(key) * share.part / share.whole, share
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
  bounds = np.nanquantile(resample(parts, wholes), [0.025, 0.975], axis=0).T.tolist()
  for key, (low, high) in zip(table, bounds, strict=True):
    scale = scale_of(key)
    least = wilson(counts[key]) if key in counts and scale == 100 else (low, high)
    intervals[key] = scale * min(low, least[0]), scale * max(high, least[1])
  return intervals


def scale_of(key: str) -> int:
  """What turns a measure's part over its whole into its figure."""
  return 1 if key in MEASURES and MEASURES[key].unit != "percent" else 100


def pixel_scores(
  predicted: label.Labels, truth: label.Labels, classes: Sequence[str], in_part: bool
) -> dict[str, float]:
  """`in_part` says that the page is labelled in part, which leaves out the junctions."""
  counts = metrics.confusion(predicted, truth)
  f1 = zip(classes, metrics.class_f1(counts, len(classes)), strict=True)
  left = damage.line_left(predicted, truth)
  return {
    **metrics.scores_of(counts),
    **(metrics.confused_ink(counts) if in_part else {}),
    "ink_f": metrics.ink_f(counts),
    **({} if left is None else {"line_left": left}),
    "macro_f1": metrics.macro_f1(counts, len(classes)),
    **{f"f1/{name}": value for name, value in f1 if value is not None},
  }
