"""Shows a run on standard error: a bar on a terminal, plain lines in a log."""

import contextlib
import datetime
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from staffjax._src.apps.archive.inputs.find import Archive
from staffjax._src.apps.archive.inputs.selection import Shard, is_dealt_by_page
from staffjax._src.apps.archive.running.tally import Tally

_SECONDS_BETWEEN_LINES = 10


@contextlib.contextmanager
def show_progress() -> Iterator[Callable[[Tally], None]]:
  """Gives the `watch` for a run. Failures and notes are printed as they happen."""
  errors_shown = notes_shown = 0
  with _bar() if sys.stderr.isatty() else contextlib.nullcontext(_Lines()) as show:

    def watch(tally: Tally) -> None:
      nonlocal errors_shown, notes_shown
      for line in tally.errors[errors_shown:] + tally.notes[notes_shown:]:
        print(f"staffjax: {line}", file=sys.stderr)
      errors_shown, notes_shown = len(tally.errors), len(tally.notes)
      show(tally)

    yield watch


def summary(tally: Tally) -> str:
  parts = [f"{counted(tally.done, 'page')} done in {_duration(tally.seconds)}"]
  if tally.done > 1:
    parts[0] += f" ({_rate(tally)})"
  if tally.skipped:
    parts.append(f"{tally.skipped:,} skipped as already done")
  parts.append(f"{len(tally.errors):,} failed")
  if tally.reduced:
    parts.append(f"{tally.reduced:,} done with less than the whole picture")
  if tally.passed_over:
    parts.append(f"{counted(tally.passed_over, 'other file')} passed over")
  lines = [", ".join(parts) + "."]
  if tally._of_earlier_releases:
    lines.append(
      f"An earlier release did {tally._of_earlier_releases:,} of the skipped pages. This one reads "
      "some files better: --overwrite redoes them."
    )
  if tally.stale:
    lines.append(stale_sentence(tally._with_stale, tally.stale))
  return "\n".join(lines)


def stale_sentence(pages: int, kinds: Iterable[str]) -> str:
  return (
    f"{counted(pages, 'page')} {'has' if pages == 1 else 'have'} stale outputs, from another "
    f"method, input or version. Delete them, or redo them with --write={','.join(sorted(kinds))}."
  )


def shard_plan(shard: Shard, archive: Archive) -> str:
  """What can be said before any file is opened."""
  others = [source for source in archive.sources if not shard.opens(source)]
  books = sum(map(is_dealt_by_page, archive.sources))
  share = f"about {shard.count - 1} in {shard.count}"
  parts = []
  if others or not (books or archive.remote):
    parts.append(_pages_left(len(others), any(source.may_have_pages for source in others)))
  if books:
    parts.append(f"{share} pages of {counted(books, 'PDF')}")
  if archive.remote:
    parts.append(f"{share} remote pages")
  return f"Taking shard {shard}, because {shard.why}. Left to other shards: {', and '.join(parts)}."


def shard_summary(shard: Shard, tally: Tally) -> str:
  left = _pages_left(tally._left, tally._left_more or tally.stopped)
  return (
    f"This was shard {shard}, because {shard.why}. It left {left} to other shards; "
    "--shard=none takes them all."
  )


def _pages_left(number: int, or_more: bool) -> str:
  return f"{'at least ' if or_more else ''}{counted(number, 'page')}"


def counted(number: int, noun: str) -> str:
  return f"{number:,} {noun}{'' if number == 1 else 's'}"


class _Lines:
  def __init__(self) -> None:
    self._due = 0.0

  def __call__(self, tally: Tally) -> None:
    if tally.done and time.monotonic() >= self._due and tally.finished < tally._likely:
      self._due = time.monotonic() + _SECONDS_BETWEEN_LINES
      print(_status(tally), file=sys.stderr)


@contextlib.contextmanager
def _bar() -> Iterator[Callable[[Tally], None]]:
  from rich import console, progress

  columns = progress.BarColumn(), progress.TextColumn("{task.description}")
  terminal = console.Console(stderr=True, soft_wrap=True, markup=False, emoji=False)
  with progress.Progress(*columns, console=terminal, transient=True, refresh_per_second=4) as bar:
    terminal.show_cursor()  # A kill would leave it hidden.
    task = bar.add_task("Starting", total=None)
    share = 0.0

    def show(tally: Tally) -> None:
      nonlocal share
      if not tally._listing:  # Until then the bar only pulses.
        share = max(share, tally.finished / max(tally._likely, 1))
      total = None if tally._listing else 1
      bar.update(task, description=_status(tally), completed=share, total=total)

    yield show


def _status(tally: Tally) -> str:
  text = f"{tally.finished:,}/{tally.expected:,}{'+' if tally._more_may_come else ''} pages"
  if tally.done:
    text += f", {_rate(tally)}"
  if tally.seconds_left is not None:
    text += f", {_duration(tally.seconds_left)} left"
  return text + (f", {len(tally.errors):,} failed" if tally.errors else "")


def _rate(tally: Tally) -> str:
  return f"{tally.pages_a_second:.{1 if tally.pages_a_second >= 1 else 2}f} pages/s"


def _duration(seconds: float) -> str:
  return f"{seconds:.1f} s" if seconds < 60 else str(datetime.timedelta(seconds=round(seconds)))
