"""`staffjax.evaluate` and `staffjax.score`."""

import dataclasses
import os
import pathlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from staffjax._src.apps.remover import METHODS, Remover, methods_of
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import DATA, Example
from staffjax._src.pages import labels as label
from staffjax._src.system.arguments import COLOURS, NAMES, PATH, checked
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import Path
from staffjax._src.training.evaluation import damage, scoring
from staffjax._src.training.evaluation.alterations import ALTERATIONS
from staffjax._src.training.evaluation.pictures import save_errors


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scores:
  """The measures of one page or set, mostly in percent. One that the truth cannot give is None.

  A set pools the measures that are in `counts`. The others are means over its pages.

  Attributes:
    method: The method's name.
    set: The dataset, and its group, subset and alteration if any.
    page: The page's name; empty for a set.
    pages: How many pages are counted.
    damaged: Of the true symbols that touch a line, those that are cut, opened or joined.
    cut: Those that are not in exactly one piece.
    opened: Those with an enclosed hole that now leaks.
    joined: Those that line which was left ties to another.
    line_left: Staff pixels that were kept over 2 pixels from any symbol.
    bare_line_left: On a page that is labelled in part: staff pixels that were kept as symbol.
    clear_symbols_taken: On the same: symbol pixels that were taken as staff.
    symbol_f: The F-measure of symbol pixels, text included; likewise its precision and recall.
    staff_f: The same for staff pixels.
    ink_f: The F-measure of all ink against paper.
    error_rate: Wrong pixels over all ink pixels.
    macro_f1: The mean of `f1`.
    f1: Each class's F1, by name.
    line_f1: Of the traced lines. One matches a true line within 4 pixels over half of each.
    notes_opened: Of the white notes that are closed in the picture, those that enclose no paper.
    line_left_unboxed: Of the traced lines' centres in columns with no box, those kept as symbol.
    specks: Pieces of kept ink on a staff and near no box, for each staff. Not a percentage.
    staves_found: Of the boxed staves, those traced with the right number of lines.
    false_staves: How many traced staves match no box, or lie on a page that has none. A count.
    pitch_right: Of the semibreves, those whose box the traced lines put on the right line or space.
    passed: Of the pages that an `expected.json` lists, those that pass.
    faults: Why such a page does not pass.
    damaged_in_places: Of the damaged symbols, those that touch one of `Result.places`.
    opened_in_places: The same for the opened notes.
    places_area: The part of the pages that the places cover.
    counts: For each pooled measure, by name: so many of so many.
    intervals: For each measure that two pages or more have, its 95% interval over pages.
  """

  method: str = ""
  set: str = ""
  page: str = ""
  pages: int = 1
  damaged: float | None = None
  cut: float | None = None
  opened: float | None = None
  joined: float | None = None
  line_left: float | None = None
  bare_line_left: float | None = None
  clear_symbols_taken: float | None = None
  symbol_precision: float | None = None
  symbol_recall: float | None = None
  symbol_f: float | None = None
  staff_precision: float | None = None
  staff_recall: float | None = None
  staff_f: float | None = None
  ink_f: float | None = None
  error_rate: float | None = None
  macro_f1: float | None = None
  f1: dict[str, float] = dataclasses.field(default_factory=dict)
  line_f1: float | None = None
  notes_opened: float | None = None
  line_left_unboxed: float | None = None
  specks: float | None = None
  staves_found: float | None = None
  false_staves: int | None = None
  pitch_right: float | None = None
  passed: float | None = None
  faults: tuple[str, ...] = ()
  damaged_in_places: float | None = None
  opened_in_places: float | None = None
  places_area: float | None = None
  counts: dict[str, tuple[int, int]] = dataclasses.field(default_factory=dict, repr=False)
  intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict, repr=False)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Evaluation:
  """The scores of some methods on some datasets.

  Attributes:
    sets: A row for each set and method.
    pages: A row for each page and method.
    failures: Why each page or dataset that is not counted could not be read.
  """

  sets: tuple[Scores, ...]
  pages: tuple[Scores, ...] = dataclasses.field(repr=False)
  failures: tuple[str, ...]


@checked(method=METHODS, data=DATA, alter=NAMES, errors=PATH, layers=NAMES, colours=COLOURS)
def evaluate(
  method: Path | Remover | Sequence[Path | Remover] = "default",
  data: Path | Sequence[Path | Example] = (),
  *,
  alter: Sequence[str] = ("none",),
  errors: Path | None = None,
  layers: Sequence[str] = (),
  colours: Sequence[int] = (),
) -> Evaluation:
  """Scores methods on labelled pages, as `staffjax evaluate` does.

  Args:
    method: One or several names, model folders, workdirs, or results of `load`.
    data: One or several datasets, or pages from `open_dataset`.
    alter: Score the pages changed in each of these ways: "none", "half", "double", "turn12",
      "turn90", "frame".
    errors: A folder for a picture of each page's errors.
    layers: As in `open_dataset`.
    colours: As in `open_dataset`.

  Raises:
    StaffjaxError: A method is unknown, or no page could be read.
  """
  failures: list[InputError] = []
  pages = page_scores(method, data, alter, errors, layers, colours, failures.append)
  if failures and not pages:
    raise failures[0]
  return Evaluation(
    sets=tuple(map(scores_of, scoring.summarise(pages))),
    pages=tuple(map(scores_of, scoring.page_rows(pages))),
    failures=tuple(map(str, failures)),
  )


def score(predicted: ArrayLike, truth: ArrayLike) -> Scores:
  """The measures of one page's labels: 0 background, 1 staff, 2 symbol, 3 text, 255 unlabelled.

  Raises:
    StaffjaxError: The two are not planes of integers from 0 to 255, of one shape.
  """
  found, true = planes = [np.asarray(labels) for labels in (predicted, truth)]
  shaped = found.shape == true.shape and true.ndim == 2 and true.size
  if not shaped or any(p.dtype.kind not in "iu" or p.min() < 0 or p.max() > 255 for p in planes):
    raise UsageError(
      f"score takes two planes of labels from 0 to 255 of one shape, not {found.dtype} "
      f"{found.shape} and {true.dtype} {true.shape}."
    )
  found, true = (np.ascontiguousarray(plane, np.uint8) for plane in planes)
  harm = damage.assess(found, true)
  classes = label.CLASSES[: 4 if (found > label.SYMBOL).any() else 3]
  scores = scoring.pixel_scores(found, true, classes, in_part=harm is None)
  shares = harm.shares() if harm else {}
  return scores_of(scoring.row_of([scoring.PageScore(scores=scores, shares=shares)]))


def page_scores(
  method: Path | Remover | Sequence[Path | Remover],
  data: Path | Sequence[Path | Example],
  alter: Sequence[str],
  errors: Path | None,
  layers: Sequence[str],
  colours: Sequence[int],
  on_error: Callable[[InputError], None],
) -> list[scoring.PageScore]:
  if not data or not method:
    raise UsageError("give the labelled pages as data, and at least one method.")
  alter = [alter] if isinstance(alter, str) else alter
  if not alter or not set(alter) <= set(ALTERATIONS):
    raise UsageError(f"--alter={','.join(alter)}: choose from {', '.join(ALTERATIONS)}.")
  methods = methods_of(method)
  pages = []
  for name, examples in open_sets(data, layers, colours, on_error).items():
    for example in examples:
      try:
        for found in scoring.assess_page(methods, example, name, alter):
          pages.append(found.score)
          if errors:
            save_errors(found, pathlib.Path(errors))
      except InputError as error:
        on_error(error)
  return pages


def open_sets(
  data: Path | Sequence[Path | Example],
  layers: Sequence[str],
  colours: Sequence[int],
  on_error: Callable[[InputError], None],
) -> dict[str, list[Example]]:
  """Each dataset's pages, by its path. Loose pages form one set with no name."""
  sets: dict[str, list[Example]] = {}
  for item in [data] if isinstance(data, str | os.PathLike) else data:
    try:
      if isinstance(item, Example):
        sets.setdefault("", []).append(item)
      else:
        sets[os.fspath(item)] = open_dataset(item, layers=layers, colours=colours)
    except InputError as error:
      on_error(error)
  return sets


def scores_of(row: scoring.Row) -> Scores:
  f1 = {key.removeprefix("f1/"): value for key, value in row.items() if key.startswith("f1/")}
  return Scores(f1=f1, **{k: v for k, v in row.items() if k in Scores.__dataclass_fields__})
