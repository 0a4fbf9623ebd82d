"""usage: staffjax remove INPUT... --out=DIR [flags]

Takes the staff lines out of images, PDFs and folders of them. Folders are mirrored under DIR.
An INPUT may also be the URL of an image, a PDF, or a IIIF manifest or collection, and INPUT and
DIR may be s3:// or gs:// addresses. The same command goes on where it stopped, and redoes only
what has changed.

  staffjax remove scans/ --out=out --write=symbols,overlay
  staffjax remove photos/ --out=out --write=flat,strips,staves --strip_per=system
  staffjax remove https://example.org/iiif/book/manifest.json --out=out --pages=1-20
  staffjax remove s3://library/scans --out=s3://library/out
"""

import contextlib
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.cli import cluster_flags, method_flags
from staffjax._src.system.errors import UsageError
from staffjax._src.system.signals import stop_on_signal


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_string("out", None, "The folder or bucket for outputs.", flag_values=flags)
  absl_flags.DEFINE_string("method", "default", method_flags.METHOD_HELP, flag_values=flags)
  absl_flags.DEFINE_list(
    "write",
    "symbols",
    "Outputs, separated by commas: symbols, staff, labels, clean, overlay, staves, flat, strips, "
    "layers, pixeljs, probabilities, jsomr, mung, page, mei; or all.",
    flag_values=flags,
  )
  absl_flags.DEFINE_bool("overwrite", False, "Redo pages that are done.", flag_values=flags)
  absl_flags.DEFINE_string(
    "pages",
    None,
    "The pages to take from each file or IIIF book that has several, such as 1,4-7,20-.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "dpi",
    300,
    "Resolution for PDF pages that are not scans.",
    lower_bound=10,
    upper_bound=4800,
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "shard",
    None,
    "I/N: take part I, from 0, of N. none: take all. Unset, a Slurm job array or a cluster "
    "decides.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "workers",
    None,
    "Pages in flight. Unset, two more than there are cores. Fewer take less memory.",
    lower_bound=1,
    flag_values=flags,
  )
  _define_strip_flags(flags)
  method_flags.define_flags(flags)
  cluster_flags.define_flags(flags)


def _define_strip_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_enum(
    "strip_per",
    "staff",
    ["staff", "system"],
    "Strips: cut one for each staff, or for each system.",
    flag_values=flags,
  )
  absl_flags.DEFINE_float(
    "strip_spacing", 20, "Strips: pixels between staff lines, 2 to 100.", flag_values=flags
  )
  absl_flags.DEFINE_float(
    "strip_margin",
    4,
    "Strips: room above and below for ledger lines, in staff spacings, 0.5 to 20.",
    flag_values=flags,
  )
  absl_flags.DEFINE_enum(
    "strip_lines",
    "keep",
    ["keep", "remove"],
    "Strips: leave the staff lines in, or paint them out.",
    flag_values=flags,
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if not arguments or not all(arguments) or not flags.out:
    raise UsageError("give inputs and an output folder, as in: staffjax remove scans/ --out=out")

  from staffjax._src.archive.inputs.find import find_archive, no_pages
  from staffjax._src.archive.inputs.selection import ALL_PAGES, Shard, parse_pages
  from staffjax._src.archive.reporting import progress
  from staffjax._src.archive.running.runner import run_archive
  from staffjax._src.io.names import printable
  from staffjax._src.io.outputs import check_kinds
  from staffjax._src.straightening.strip import StripSettings

  # Damaged metadata is harmless, and damaged pixels get a line of our own.
  warnings.filterwarnings("ignore", module="PIL")
  kinds = check_kinds(flags.write)
  strips = StripSettings(
    per=flags.strip_per,
    spacing=flags.strip_spacing,
    margin=flags.strip_margin,
    lines=flags.strip_lines == "keep",
  )
  pages = ALL_PAGES if flags.pages is None else parse_pages(flags.pages)
  job = Shard.of_slurm_array(os.environ) if flags.shard is None else Shard.parse(flags.shard)
  # Shells leave the tilde in --out=~/results alone.
  archive = find_archive(arguments, os.path.expanduser(flags.out))  # noqa: PTH111
  process, processes = cluster_flags.join(flags)
  if processes > 1:
    import jax

    # From here on each works alone. In the cluster, one's end or failure would be everyone's.
    jax.distributed.shutdown()
  if (flags.shard or "").strip().lower() == "none":
    process, processes = 0, 1
  shard = Shard(job.index * processes + process, job.count * processes)
  why = _why_sharded(flags.shard, job.count, process, processes)

  with contextlib.ExitStack() as stack:
    notice = "Finishing the pages in flight. Interrupt again to stop at once."
    stop = stack.enter_context(stop_on_signal((signal.SIGINT, signal.SIGTERM), notice))
    method = method_flags.load_method(flags.method, flags)
    if shard.count > 1:
      print(progress.shard_plan(shard, why, archive), file=sys.stderr)
    watch = stack.enter_context(progress.show_progress())
    tally = run_archive(
      archive,
      method,
      kinds=kinds,
      strips=strips,
      overwrite=flags.overwrite,
      dpi=flags.dpi,
      pages=pages,
      shard=shard,
      workers=flags.workers,
      stop=stop,
      watch=watch,
    )
  print(progress.summary(tally))
  if shard.count > 1:
    print(progress.shard_summary(shard, why, tally))
  if tally.stopped:
    print("staffjax: stopped. Run the same command to go on.", file=sys.stderr)
    return 128 + stop.signal_number
  if not tally.finished and shard.count == 1:
    if flags.pages is None:
      raise no_pages(arguments)
    raise UsageError(f"--pages is {flags.pages!r}, but no file has such a page. Give lower ones.")
  if tally.done or tally.skipped:
    print(f"To look them over: staffjax report {printable(shlex.quote(archive.out.address))}")
  return 1 if tally.errors else 0


def _why_sharded(flag: str | None, jobs: int, process: int, processes: int) -> str:
  reasons = []
  if jobs > 1 and flag:
    reasons.append(f"of --shard={flag.strip()}")
  elif jobs > 1:
    task = os.environ["SLURM_ARRAY_TASK_ID"]
    reasons.append(f"this is a task of a Slurm job array of {jobs} (SLURM_ARRAY_TASK_ID={task})")
  if processes > 1:
    reasons.append(f"this is process {process} of {processes} in a cluster")
  return ", and because ".join(reasons)
