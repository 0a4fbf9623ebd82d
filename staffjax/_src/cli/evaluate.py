"""usage: staffjax evaluate --data=DIR[,DIR...] [--method=M,...]

Scores methods on labelled pages, for each page and each set. All figures are percentages.
"Damaged" is the share of the symbols that touch a line which come out cut, opened or joined.

  staffjax evaluate --data=icdar2013/ --method=default,sae,stave_dp --json=scores.json
"""

import json
import pathlib
import sys
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.cli import data_flags, method_flags
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import write_json
from staffjax._src.system.tables import table

FORMAT_VERSION = 1
_COLUMNS = {
  "set": "set",
  "page": "page",
  "method": "method",
  "pages": "pages",
  "damaged": "damaged",
  "cut": "cut",
  "opened": "opened",
  "joined": "joined",
  "line_left": "line left",
  "symbol_precision": "symbol P",
  "symbol_recall": "symbol R",
  "symbol_f": "symbol F",
  "staff_precision": "staff P",
  "staff_recall": "staff R",
  "staff_f": "staff F",
  "error_rate": "error rate",
  "macro_f1": "macro F1",
  "line_f1": "line F1",
}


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
    "A green box marks each damaged symbol.",
    flag_values=flags,
  )
  method_flags.define_flags(flags)
  data_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not flags.data or not flags.method:
    raise UsageError("give the pages as --data=DIR, and at least one --method.")
  from staffjax._src.evaluation import api, scoring
  from staffjax._src.methods.remover import Remover

  methods = [Remover(method_flags.load_method(name, flags)) for name in flags.method]
  failures: list[str] = []

  def fail(error: InputError) -> None:
    print(f"staffjax: {error}", file=sys.stderr)
    failures.append(str(error))

  colours = data_flags.colours(flags)
  pages = api.page_scores(
    methods, flags.data, flags.alter, flags.errors, flags.layers, colours, fail
  )
  sets, rows = scoring.summarise(pages), scoring.page_rows(pages)
  content = {"format_version": FORMAT_VERSION, "sets": sets, "pages": rows, "failures": failures}
  if flags.json == "-":
    print(json.dumps(content, indent=2))
  elif pages:
    print(
      "\n\n".join(table(part, _COLUMNS) for part in ([rows, sets] if flags.per_page else [sets]))
    )
  if flags.json not in (None, "-"):
    write_json(pathlib.Path(flags.json), content)
  return 1 if failures else 0
