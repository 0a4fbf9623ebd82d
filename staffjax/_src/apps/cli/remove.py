"""usage: staffjax remove INPUT... --out=DIR [flags]

Takes the staff lines out of images, PDFs and folders of them. Folders are mirrored under DIR.
An INPUT may also be the URL of an image, a PDF, or a IIIF manifest or collection, and INPUT and
DIR may be s3:// or gs:// addresses. The same command goes on where it stopped, and redoes only
what has changed.

  staffjax remove scans/ --out=out --write=symbols,overlay
  staffjax remove photos/ --out=out --write=flat,strips,staves --strip_per=system
  staffjax remove https://example.org/iiif/book/manifest.json --out=out --pages=1-20
  staffjax remove s3://library/scans --out=s3://library/out
  staffjax remove /data/scans --out=/data/out --scheduler=tcp://head-node:8786
"""

import os
import pathlib
import shlex
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from absl import flags as absl_flags

from staffjax._src.apps.cli import cluster_flags, method_flags
from staffjax._src.system.errors import UsageError
from staffjax._src.system.signals import stop_on_signal

if TYPE_CHECKING:
  from staffjax._src.apps.archive.inputs.selection import Shard


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_string("out", None, "The folder or bucket for outputs.", flag_values=flags)
  absl_flags.DEFINE_string(
    "method",
    "default",
    f"{method_flags.METHOD_HELP} Unset, the model that DIR's review has accepted, if any.",
    flag_values=flags,
  )
  absl_flags.DEFINE_list(
    "write",
    "symbols",
    "Outputs, separated by commas: symbols, staff, labels, clean, overlay, staves, boxes, flat, "
    "strips, layers, pixeljs, probabilities, jsomr, mung, page, mei; or all.",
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
  absl_flags.DEFINE_bool(
    "crop", False, "Cut every output to the page's outline.", flag_values=flags
  )
  absl_flags.DEFINE_bool("split", False, "Make a page of each half of a spread.", flag_values=flags)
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
    "Pages in flight, each with a process beside an accelerator. Unset, a few more than there are "
    "cores, or twice a cluster's threads. Fewer take less memory.",
    lower_bound=1,
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "scheduler",
    None,
    "Hand the pages to the Dask cluster whose scheduler is at tcp://HOST:PORT.",
    flag_values=flags,
  )
  absl_flags.DEFINE_float(
    "page_timeout",
    None,
    "Most CPU seconds to decode a page of a PDF or a less common format. Unset, 60, or 4 a "
    "megapixel if that is more.",
    flag_values=flags,
  )
  absl_flags.DEFINE_float(
    "requests_per_second", None, "Most requests a second to each web host.", flag_values=flags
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
  absl_flags.DEFINE_integer(
    "strip_height",
    None,
    "Strips: scale each to this many rows, 16 to 2048, in place of --strip_spacing.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "strip_digits",
    1,
    "Strips: pad their numbers with zeros to this length, so that their names sort in order.",
    flag_values=flags,
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if not arguments or not all(arguments) or not flags.out:
    raise UsageError("give inputs and an output folder, as in: staffjax remove scans/ --out=out")

  from staffjax._src.apps.archive.reporting import progress
  from staffjax._src.pages.io.names import printable

  # Damaged metadata is harmless, and damaged pixels get a line of our own.
  warnings.filterwarnings("ignore", module="PIL")
  shard = _shard(flags)
  kept = _keep_to_the_review(flags)
  notice = "Finishing the pages in flight. Interrupt again to stop at once."
  with stop_on_signal((signal.SIGINT, signal.SIGTERM), notice) as stop:
    tally = method_flags.load_remover(flags.method, flags).run(
      arguments,
      flags.out,
      write=flags.write,
      overwrite=flags.overwrite,
      pages=flags.pages,
      dpi=flags.dpi,
      crop=flags.crop,
      split=flags.split,
      shard=shard,  # type: ignore[arg-type]  # Unlike its text, it says why it was taken.
      scheduler=flags.scheduler,
      workers=flags.workers,
      page_timeout=flags.page_timeout,
      requests_per_second=flags.requests_per_second,
      strip_per=flags.strip_per,
      strip_spacing=flags.strip_spacing,
      strip_margin=flags.strip_margin,
      strip_lines=flags.strip_lines == "keep",
      strip_height=flags.strip_height,
      strip_digits=flags.strip_digits,
      progress=True,
      stop=stop,
    )
  print(progress.summary(tally))
  for sentence in kept:
    print(printable(sentence))
  if shard.count > 1:
    print(progress.shard_summary(shard, tally))
  if tally.stopped:
    print("staffjax: stopped. Run the same command to go on.", file=sys.stderr)
    return 128 + stop.signal_number
  if tally.done or tally.skipped:
    out = printable(shlex.quote(os.path.expanduser(flags.out)))  # noqa: PTH111
    mend = "" if "://" in flags.out else f"\nTo mend them: staffjax review {out}"
    print(f"To look them over: staffjax report {out}{mend}")
  return 1 if tally.errors else 0


def _keep_to_the_review(flags: absl_flags.FlagValues) -> list[str]:
  """Sets the flags that were not given to what the folder's review chose, and says which."""
  from staffjax._src.apps.run_folder import dials, models

  out, kept = pathlib.Path(os.path.expanduser(flags.out)).absolute(), []  # noqa: PTH111
  if not flags["method"].present and (model := models.accepted(out)):
    flags["method"].value = str(out / model)
    kept.append(f"Kept {model}, the model that this folder accepted. --method takes another.")
  for name in ("ink", "min_speck"):
    if not flags[name].present and (value := getattr(dials.Dials.of_folder(out), name)):
      flags[name].value = value
      kept.append(f"Kept --{name}={value:g}, as it was set for this book. The flag overrules it.")
  return kept


def _shard(flags: absl_flags.FlagValues) -> "Shard":
  """From the flag, a Slurm job array, and the place of this process in a JAX cluster."""
  from staffjax._src.apps.archive.inputs.selection import Shard

  if flags.shard is not None:
    job = Shard.parse(flags.shard)
  else:
    job = Shard() if flags.scheduler else Shard.of_slurm_array(os.environ)
  process, processes = cluster_flags.join(flags)
  if processes > 1:
    import jax

    # From here on each works alone. In the cluster, one's end or failure would be everyone's.
    jax.distributed.shutdown()
  if (flags.shard or "").strip().lower() == "none":
    process, processes = 0, 1
  why = _why_sharded(flags.shard, job.count, process, processes)
  return Shard(job.index * processes + process, job.count * processes, why)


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
