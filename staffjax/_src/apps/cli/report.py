"""usage: staffjax report DIR [flags]

Writes DIR/report.html for the runs into DIR: failures, then pages by doubt, each with a
before-and-after slider. It opens from disk, and may be made while a run goes on. It names
the runs and shards that are unfinished or missing. DIR may be in a bucket.

  staffjax report out
"""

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
  absl_flags.DEFINE_bool(
    "forget_unfinished",
    False,
    "No longer mention the unfinished runs and missing shards so far, as after a mistyped input.",
    flag_values=flags,
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if len(arguments) != 1:
    raise UsageError("give the output folder of one run, as in: staffjax report out")

  from staffjax._src.apps.archive.reporting import gaps
  from staffjax._src.apps.archive.reporting.report import write_report
  from staffjax._src.apps.archive.stores.opening import open_store
  from staffjax._src.pages.io.names import printable

  def watch(done: int, total: int) -> None:
    if done % 100 == 0:
      print(f"{done:,}/{total:,} previews", file=sys.stderr)

  warnings.filterwarnings("ignore", module="PIL")
  out = open_store(arguments[0])
  if flags.forget_unfinished:
    gaps.forget(out)
  report = write_report(out, previews=flags.previews, watch=watch)
  for warning in report.warnings:
    print(warning)
  if out.folder:
    print(f"Open {printable(report.address)} in a browser.")
  else:
    print(f"Wrote {printable(report.address)}. Copy or serve its folder to open it in a browser.")
  return 0
