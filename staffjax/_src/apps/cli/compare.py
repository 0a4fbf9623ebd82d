"""usage: staffjax compare A B [C ...] --data=DIR[,DIR...] [--json=FILE] [--html=FILE]

Holds methods, model folders or workdirs against the first of them, on the same pages. Each measure
gets its paired difference, a 95% interval, and a verdict: better, worse or not shown. A file that
--json wrote stands for its last method, which is then not run again.

  staffjax compare default runs/mine --data=data/handwritten/val --html=comparison.html
"""

import pathlib
import sys
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.apps.cli import data_flags, method_flags
from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_list("data", [], "Datasets, separated by commas.", flag_values=flags)
  absl_flags.DEFINE_enum(
    "scorecard",
    None,
    ["val", "test"],
    "Take the scorecard's sets and measures: val to choose a model, test to judge it. --data is "
    "then the folders that hold the sets.",
    flag_values=flags,
  )
  absl_flags.DEFINE_list(
    "measures", [], "Only these, such as damaged,symbol_f. Unset: all.", flag_values=flags
  )
  absl_flags.DEFINE_string(
    "json",
    None,
    "Write the differences and all scores to this file; - prints them in place of the table.",
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "html",
    None,
    "Write one page with the tables, the training curves and the worst damaged symbols.",
    flag_values=flags,
  )
  method_flags.define_flags(flags)
  data_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if len(arguments) < 2 or not flags.data:
    raise UsageError("give two methods or more, and the pages as --data=DIR.")
  from staffjax._src.apps.comparison import api

  comparison = api.compare(
    [n if pathlib.Path(n).is_file() else method_flags.load_remover(n, flags) for n in arguments],
    flags.data,
    scorecard=flags.scorecard,
    measures=flags.measures,
    json=None if flags.json == "-" else flags.json,
    html=flags.html,
    layers=flags.layers,
    colours=data_flags.colours(flags),
  )
  print(api.as_json(comparison) if flags.json == "-" else comparison)
  for failure in comparison.failures:
    print(f"staffjax: {failure}", file=sys.stderr)
  return 1 if comparison.failures else 0
