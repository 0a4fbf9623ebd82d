"""`staffjax.compare`."""

import collections
import dataclasses
import json as json_format
import os
import pathlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from staffjax._src.apps.comparison import scorecard as scorecards
from staffjax._src.apps.comparison.difference import COMPARABLE, Difference
from staffjax._src.apps.comparison.gallery import Gallery
from staffjax._src.apps.comparison.report import difference_rows, setting_rows, tallies, write_html
from staffjax._src.apps.evaluation import Scores, open_sets, scores_of
from staffjax._src.apps.remover import METHODS, Remover, methods_of
from staffjax._src.data.datasets.example import DATA, Example, digest_of
from staffjax._src.pages.result import Method
from staffjax._src.system import arguments, settings
from staffjax._src.system.arguments import COLOURS, NAMES, PATH
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import Path, read_json, write_json
from staffjax._src.system.tables import table
from staffjax._src.training.evaluation import scoring
from staffjax._src.training.monitor import read_metrics, tracked

FORMAT_VERSION = 1
# The scores of an earlier run, by each page's digest.
Stored = dict[str, scoring.PageScore]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Comparison:
  """Methods against the first of them, on the same pages. `str` gives the command's tables.

  Attributes:
    differences: A row for each set, measure and method but the first.
    settings: Each setting in which the workdirs differ, with its value for each of them.
    sets: The scores of each set and method.
    pages: The scores of each page and method.
    failures: Why each page or set that is not counted could not be read.
  """

  differences: tuple[Difference, ...]
  settings: dict[str, dict[str, Any]]
  sets: tuple[Scores, ...] = dataclasses.field(repr=False)
  pages: tuple[Scores, ...] = dataclasses.field(repr=False)
  failures: tuple[str, ...]
  _content: dict[str, Any] = dataclasses.field(repr=False, compare=False)

  def __str__(self) -> str:
    tables = setting_rows(self.settings), difference_rows(self.differences)
    parts = [table(rows) for rows in tables if rows]
    return "\n\n".join([*parts, "\n".join(tallies(self.differences))])


@arguments.checked(
  methods=METHODS,
  data=DATA,
  scorecard=arguments.text,
  measures=NAMES,
  json=PATH,
  html=PATH,
  layers=NAMES,
  colours=COLOURS,
)
def compare(
  methods: Sequence[Path | Remover],
  data: Path | Sequence[Path | Example] = (),
  *,
  scorecard: str | None = None,
  measures: Sequence[str] = (),
  json: Path | None = None,
  html: Path | None = None,
  layers: Sequence[str] = (),
  colours: Sequence[int] = (),
) -> Comparison:
  """Holds methods against the first of them, page for page, as `staffjax compare` does.

  Args:
    methods: Two or more names, model folders, workdirs or results of `load`. A JSON file of an
      earlier `compare` or `evaluate` stands for its last method, which is then not run again.
    data: One or several datasets, or pages from `open_dataset`.
    scorecard: "val" or "test" takes fixed sets and measures. `data` is then the folders that hold
      the sets.
    measures: Only these, by their names in `Scores`.
    json: A file for the differences and all the scores.
    html: A file for a page with the tables, the training curves and the worst damaged symbols.
    layers: As in `open_dataset`.
    colours: As in `open_dataset`.

  Raises:
    StaffjaxError: An argument is wrong, a dataset or no page can be read, or stored scores are of
      other pages.
  """
  _check(methods, data, scorecard, measures, (json, html))
  failures: list[InputError] = []
  if scorecard:
    roots = [pathlib.Path(root) for root in data]  # type: ignore[union-attr, arg-type]
    sets = scorecards.open_scorecard(scorecard, roots, failures.append)
  else:
    sets = open_sets(data, layers, colours, failures.append)
  if failures and not (scorecard and sets):
    raise failures[0]
  opened = [_open(method, sets) for method in methods]
  named = dict(zip(_unique(name for name, _ in opened), (m for _, m in opened), strict=True))
  workdirs = {
    name: pathlib.Path(given)
    for name, (given, _) in zip(named, opened, strict=True)
    if pathlib.Path(given, "recipe.json").is_file()
  }
  differing = _differing_settings(workdirs)

  gallery, pages = Gallery() if html else None, []
  for name, example in tracked([(n, e) for n in sets for e in sets[n]], "Comparing"):
    try:
      pages += _score_page(named, name, example, gallery)
    except InputError as error:
      failures.append(error)
  if not pages:
    raise failures[0] if failures else UsageError("the sets have too few pages for a scorecard.")

  differences = tuple(_differences(pages, scorecard, measures))
  content: dict[str, Any] = {
    "format_version": FORMAT_VERSION,
    "differences": [dataclasses.asdict(difference) for difference in differences],
    "settings": differing,
    "sets": scoring.summarise(pages),
    "pages": scoring.page_rows(pages),
    "failures": [str(error) for error in failures],
  }
  if json:
    write_json(pathlib.Path(json), content)
  if html and gallery:
    histories = {name: read_metrics(folder) for name, folder in workdirs.items()}
    write_html(pathlib.Path(html), differences, differing, histories, gallery, content["failures"])
  return Comparison(
    differences=differences,
    settings=differing,
    sets=tuple(map(scores_of, content["sets"])),
    pages=tuple(map(scores_of, content["pages"])),
    failures=tuple(content["failures"]),
    _content=content,
  )


def as_json(comparison: Comparison) -> str:
  return json_format.dumps(comparison._content, indent=2)


def _check(
  methods: Sequence[object],
  data: Any,
  scorecard: str | None,
  measures: Sequence[str],
  files: Iterable[Path | None],
) -> None:
  if len(methods) < 2 or not data:
    raise UsageError("give two methods or more, and the labelled pages as data.")
  if scorecard is not None and scorecard not in scorecards.SCORECARDS:
    raise arguments.wrong("scorecard", scorecard, " or ".join(scorecards.SCORECARDS))
  if scorecard and any(isinstance(item, Example) for item in data):
    raise UsageError("a scorecard has its own pages. Give the folders that hold its sets as data.")
  if unknown := [name for name in measures if name not in COMPARABLE]:
    raise arguments.wrong("measures", unknown, f"some of {', '.join(COMPARABLE)}")
  for path in map(pathlib.Path, filter(None, files)):
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
      raise UsageError(f"{path}: no file can be written there. Give another path.")


def _open(given: Path | Remover, sets: dict[str, list[Example]]) -> tuple[str, Method | Stored]:
  """A method's name, and the method itself or its stored scores of every page."""
  if isinstance(given, Remover) or not pathlib.Path(given).is_file():
    (method,) = methods_of(given)
    return method.name, method
  content = read_json(pathlib.Path(given))
  try:
    rows = [row for row in content["pages"] if row["method"] == content["pages"][-1]["method"]]
    stored = {row["digest"]: scoring.from_row(row) for row in rows}
  except (KeyError, TypeError, AttributeError) as error:
    raise UsageError(
      f"{given}: it holds no scores with their pages' digests. Write it with compare --json."
    ) from error
  for name, examples in sets.items():
    if lacking := [example.name for example in examples if digest_of(example) not in stored]:
      raise UsageError(
        f"{given}: it has no scores for {len(lacking)} page(s) of {name or 'the data'}, such as "
        f"{lacking[0]}, or they have changed since. Score its method again on these sets."
      )
  return os.fspath(given), stored


def _unique(names: Iterable[str]) -> Iterator[str]:
  seen: collections.Counter[str] = collections.Counter()
  for name in names:
    seen[name] += 1
    yield name if seen[name] == 1 else f"{name} ({seen[name]})"


def _differing_settings(workdirs: dict[str, pathlib.Path]) -> dict[str, dict[str, Any]]:
  records = {name: read_json(folder / "recipe.json") for name, folder in workdirs.items()}
  flat = {
    name: settings.flatten(record.get("recipe", {}) | record.get("inputs", {}))
    for name, record in records.items()
  }
  keys = dict.fromkeys(key for values in flat.values() for key in values)
  rows = {key: {name: values.get(key) for name, values in flat.items()} for key in keys}
  return {key: row for key, row in rows.items() if len(set(map(repr, row.values()))) > 1}


def _score_page(
  methods: dict[str, Method | Stored], name: str, example: Example, gallery: Gallery | None
) -> list[scoring.PageScore]:
  """Every method's score, or an error: a page counts for all or for none."""
  blank = scoring.blank_score("", example, name)
  scores = {key: m[blank.digest] for key, m in methods.items() if isinstance(m, dict)}
  if live := {key: m for key, m in methods.items() if not isinstance(m, dict)}:
    found = scoring.assess_page([*live.values()], example, name, places=False)
    seen = {}
    for key, assessment in zip(live, found, strict=True):
      scores[key] = assessment.score
      if gallery:
        seen[key] = assessment
    if gallery:
      gallery.add(seen)
  names: Any = {key: getattr(blank, key) for key in ("set", "subset", "page", "digest")}
  return [dataclasses.replace(scores[key], method=key, **names) for key in methods]


def _differences(
  pages: Sequence[scoring.PageScore], scorecard: str | None, wanted: Sequence[str]
) -> Iterator[Difference]:
  sets: dict[str, list[list[Scores]]] = {}
  for (title, _), group in scoring.by_set(pages).items():
    rows = [scores_of(row | {"set": title}) for row in scoring.page_rows(group)]
    sets.setdefault(title, []).append(rows)
  for title, (baseline, *others) in sets.items():
    usual = scorecards.measures_on(scorecard, title) if scorecard else COMPARABLE
    for measure in wanted or usual:
      for other in others:
        found = Difference.between(baseline, other, measure)
        if (found.value, found.baseline_value) != (None, None):
          yield found
