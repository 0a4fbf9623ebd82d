"""usage: staffjax report DIR [flags]

Writes DIR/report.html for the runs into DIR: failures, then pages by doubt, each with a
before-and-after slider. It opens from disk, and may be made while a run goes on.

  staffjax report out
"""

import pathlib
import sys
import warnings
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_integer(
    "previews",
    1000,
    "How many of the most doubtful pages get pictures of their own. The others show their "
    "files as they are, which for a TIFF or PDF input a browser cannot.",
    lower_bound=0,
    flag_values=flags,
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if len(arguments) != 1:
    raise UsageError("give the output folder of one run, as in: staffjax report out")

  from staffjax._src.archive.report import write_report
  from staffjax._src.io.names import printable

  def watch(done: int, total: int) -> None:
    if done % 100 == 0:
      print(f"{done:,}/{total:,} previews", file=sys.stderr)

  warnings.filterwarnings("ignore", module="PIL")
  path = write_report(pathlib.Path(arguments[0]), previews=flags.previews, watch=watch)
  print(f"Open {printable(path)} in a browser.")
  return 0
