"""usage: staffjax collect DIR [--write=pdf,iiif,csv] [flags]

Binds the pages of a run, with their corrections, in the forms that libraries pass on:
DIR/pages.pdf (for several books, one beside the outputs of each), DIR/iiif/manifest.json with its
pictures, and DIR/pages.csv.

  staffjax collect out
  staffjax collect out --write=iiif --base_url=https://example.org/iiif/book
"""

import contextlib
import sys
import warnings
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError

_MOST_FILES_NAMED = 12


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_list(
    "write", "pdf,iiif,csv", "What to write, separated by commas.", flag_values=flags
  )
  absl_flags.DEFINE_enum(
    "picture",
    "auto",
    ["auto", "symbols", "clean"],
    "The output that shows each page. auto is clean if the run wrote it, and else symbols.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "dpi",
    300,
    "PDF: the resolution to assume for a page whose file states none.",
    lower_bound=10,
    upper_bound=4800,
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "base_url",
    "http://localhost:8000",
    "IIIF: the address at which DIR/iiif will be served.",
    flag_values=flags,
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if len(arguments) != 1:
    raise UsageError("give the output folder of one run, as in: staffjax collect out")

  from staffjax._src.apps.collection.collect import Settings, collect
  from staffjax._src.apps.run_folder.folder import RunFolder
  from staffjax._src.pages.io.names import printable

  def watch(done: int, total: int) -> None:
    if done % 100 == 0:
      print(f"{done:,}/{total:,} pages", file=sys.stderr)

  warnings.filterwarnings("ignore", module="PIL")
  settings = Settings(
    kinds=flags.write, picture=flags.picture, dpi=flags.dpi, base_url=flags.base_url
  )
  with contextlib.closing(RunFolder(arguments[0])) as folder:
    done = collect(folder, settings, watch)
    gaps = folder.gaps()
  for gap in gaps:
    print(f"staffjax: {gap}", file=sys.stderr)
  for fate, lines in (("left out", done.left_out), ("incomplete", done.incomplete)):
    for line in lines:
      print(f"staffjax: {fate}: {line}", file=sys.stderr)
  for path in done.removed:
    print(f"Removed {printable(path)}, which was bound when the folder held other books.")
  for path in done.files[:_MOST_FILES_NAMED]:
    print(f"Wrote {printable(path)}")
  if len(done.files) > _MOST_FILES_NAMED:
    print(
      f"Wrote {len(done.files) - _MOST_FILES_NAMED:,} more PDFs, each beside its book's outputs."
    )
  print(f"Pages: {done.pages:,}. Checked: {done.checked:,}. Left out: {len(done.left_out):,}.")
  if done.without_dpi:
    print(
      f"Pages with no stated resolution, taken as {flags.dpi} dpi (--dpi): {done.without_dpi:,}."
    )
  return 1 if done.left_out or done.incomplete or gaps else 0
