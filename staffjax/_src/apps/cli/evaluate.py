"""usage: staffjax evaluate --data=DIR[,DIR...] [--method=M,...]

Scores methods on pages with labels, lines or boxes. Figures are percentages, and a set's come with
their counts and 95% intervals over pages. "Damaged" is the share of the symbols that touch a line
which come out cut, opened or joined.

  staffjax evaluate --data=icdar2013/ --method=default,sae,stave_dp --json=scores.json
"""

import json
import pathlib
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from absl import flags as absl_flags

from staffjax._src.apps.cli import data_flags, method_flags
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import write_json
from staffjax._src.system.tables import table
from staffjax._src.training.evaluation.measures import MEASURES

Row = Mapping[str, Any]

FORMAT_VERSION = 1
_HEADINGS = {key: measure.heading for key, measure in MEASURES.items()}


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_list("data", [], "Datasets, separated by commas.", flag_values=flags)
  absl_flags.DEFINE_list("method", ["default"], method_flags.METHOD_HELP, flag_values=flags)
  absl_flags.DEFINE_list(
    "alter",
    ["none"],
    "Score the pages changed in each of these ways: none, half, double, turn12, turn90, frame.",
    flag_values=flags,
  )
  absl_flags.DEFINE_bool("per_page", True, "Print a row for each page.", flag_values=flags)
  absl_flags.DEFINE_string(
    "json",
    None,
    "Write the scores to this file; - prints them in place of the table.",
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "errors",
    None,
    "Save a picture of each page's errors in this folder. Red: symbol lost. Blue: staff or paper "
    "kept as symbol. Orange: staff and paper confused. Purple: the wrong kind of symbol. "
    "A green box marks each damaged symbol or opened note.",
    flag_values=flags,
  )
  method_flags.define_flags(flags)
  data_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not flags.data or not flags.method:
    raise UsageError("give the pages as --data=DIR, and at least one --method.")
  from staffjax._src.apps import evaluation
  from staffjax._src.apps.remover import Remover
  from staffjax._src.training.evaluation import scoring

  methods = [Remover(method_flags.load_method(name, flags)) for name in flags.method]
  failures: list[str] = []

  def fail(error: InputError) -> None:
    print(f"staffjax: {error}", file=sys.stderr)
    failures.append(str(error))

  colours = data_flags.colours(flags)
  pages = evaluation.page_scores(
    methods, flags.data, flags.alter, flags.errors, flags.layers, colours, fail
  )
  sets, rows = scoring.summarise(pages), scoring.page_rows(pages)
  content = {"format_version": FORMAT_VERSION, "sets": sets, "pages": rows, "failures": failures}
  if flags.json == "-":
    print(json.dumps(content, indent=2))
  elif pages:
    print("\n\n".join([*([_page_table(rows)] if flags.per_page else []), *_set_tables(sets)]))
  if flags.json not in (None, "-"):
    write_json(pathlib.Path(flags.json), content)
  return 1 if failures else 0


def _page_table(rows: Sequence[Row]) -> str:
  cells = [
    {**row, **{key: _figure(row, key) for key in _HEADINGS}}
    | {"faults": "; ".join(row.get("faults", ())) or None}
    for row in rows
  ]
  names = {key: key for key in ("set", "page", "method")}
  return table(cells, {**names, **_HEADINGS, "faults": "faults"})


def _set_tables(rows: Sequence[Row]) -> list[str]:
  """For each set, a row for each measure and a column for each method."""
  tables = []
  for name in dict.fromkeys(row["set"] for row in rows):
    methods = [row for row in rows if row["set"] == name]
    cells = [
      {"": title, **{str(n): _figure(row, key) for n, row in enumerate(methods)}}
      for key, title in _HEADINGS.items()
      if any(key in row for row in methods)
    ]
    headings = {str(n): row["method"] for n, row in enumerate(methods)}
    tables.append(table(cells, {"": f"{name}: {methods[0]['pages']} page(s)", **headings}))
  return tables


def _figure(row: Row, key: str) -> str | None:
  """Such as "37.58 [31.20, 44.05] (540 of 1,437)"."""
  if key not in row:
    return None
  parts = [str(row[key]) if MEASURES[key].unit == "count" else f"{row[key]:.2f}"]
  if key in row["intervals"]:
    parts.append("[{:.2f}, {:.2f}]".format(*row["intervals"][key]))
  if key in row["counts"]:
    word = "of" if MEASURES[key].unit == "percent" else "on"
    parts.append("({1:,} {0} {2:,})".format(word, *row["counts"][key]))
  return " ".join(parts)
