"""usage: staffjax data --out=DIR [--sets=NAME,...]

Builds the sets that the figures, the recipes and the tests use, from their sources on GitHub. It
needs git. Every file is checked against a digest. Run it again to resume, or to check a folder.

  staffjax data --out=data --sets=handwritten,icdar2013
"""

import pathlib
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from absl import flags as absl_flags

from staffjax._src.data.datasets.public.credits import CREDITS
from staffjax._src.system.errors import UsageError

_T = TypeVar("_T")
_SECONDS_BETWEEN_LINES = 10
_WITHOUT_SOURCE = {
  "engraved": "has no public copy, but `staffjax synth --scores` engraves one (see docs/data.md)",
  **dict.fromkeys(("hard", "file-forms", "scans"), "has no public copy"),
}


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_string("out", None, "The folder that holds the sets.", flag_values=flags)
  absl_flags.DEFINE_list("sets", None, f"From {', '.join(CREDITS)}. Unset: all.", flag_values=flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not flags.out:
    raise UsageError("give the folder to build as --out=DIR, and any sets as --sets=NAME,...")
  names = list(CREDITS if flags.sets is None else dict.fromkeys(flags.sets or [""]))
  for name in names:
    if name not in CREDITS:
      fault = _WITHOUT_SOURCE.get(name, "is unknown")
      raise UsageError(f"--sets: {name!r} {fault}. Choose from {', '.join(CREDITS)}.")
  out = pathlib.Path(flags.out).expanduser()
  for path in (*out.parents, out, *(out / name for name in names)):
    if path.exists() and not path.is_dir():
      raise UsageError(f"{path}: it is a file, where --out needs a folder. Give another --out.")
  cache = out / ".staffjax-sources"
  unfinished = [name for name in names if not _build(name, out / name, cache / name)]
  if cache.is_dir() and not any(cache.iterdir()):
    cache.rmdir()
  if unfinished:
    print(f"staffjax: not complete: {', '.join(unfinished)}.", file=sys.stderr)
  return 1 if unfinished else 0


def _build(name: str, folder: pathlib.Path, cache: pathlib.Path) -> bool:
  from staffjax._src.data.datasets.public.build import build_set, write_sources
  from staffjax._src.data.datasets.public.catalogue import entries_of

  credit, entries = CREDITS[name], entries_of(name)
  print(name)
  for text in (credit.source, f"Credit: {credit.people}", f"Terms: {credit.terms}"):
    print(textwrap.fill(text, 100, initial_indent="  ", subsequent_indent="    "), flush=True)
  outcomes, said = [], {""}
  for outcome in _with_progress(build_set(entries, folder, cache), name, len(entries)):
    outcomes.append(outcome)
    if outcome.note not in said:
      said.add(outcome.note)
      print(f"staffjax: {outcome.note}", file=sys.stderr)
  good = [outcome for outcome in outcomes if outcome.match]
  kept, alike = sum(o.kept for o in good), sum(o.match == "alike" for o in good)
  failed = len(entries) - len(good)
  summary = f"  {len(good) - kept:,} built, {kept:,} there already, {failed:,} failed."
  print(summary + (f" {alike:,} look the same but are not exact." if alike else ""), flush=True)
  several = len({entry.source for entry in entries}) > 1
  if good and several and not (folder / "sources.tsv").exists():
    write_sources(entries, folder / "sources.tsv")
  if not failed:
    shutil.rmtree(cache, ignore_errors=True)
  return not failed


def _with_progress(items: Iterable[_T], name: str, total: int) -> Iterator[_T]:
  """A bar on a terminal, and plain lines in a log."""
  if sys.stderr.isatty():
    from rich import console, progress

    terminal = console.Console(stderr=True, soft_wrap=True, markup=False, emoji=False)
    yield from progress.track(items, name, total, console=terminal, transient=True)
    return
  due = time.monotonic() + _SECONDS_BETWEEN_LINES
  for count, item in enumerate(items, 1):
    yield item
    if time.monotonic() >= due:
      due = time.monotonic() + _SECONDS_BETWEEN_LINES
      print(f"{name}: {count:,}/{total:,} files", file=sys.stderr)
