"""Notes which runs have begun and ended, so that a report can name those that have not."""

import contextlib
import json
import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NotRequired, TypedDict

from staffjax._src.apps.archive import manifest
from staffjax._src.apps.archive.inputs.selection import ALL_PAGES, Selection
from staffjax._src.apps.archive.naming import digest
from staffjax._src.apps.archive.running.tally import Tally
from staffjax._src.apps.archive.stores.store import Store

VERSION = 1
NAME = re.compile(r"shard\.(\d+)-of-(\d+)\.jsonl")
WHOLE_LOG = "shard.0-of-1.jsonl"
_SECONDS_BETWEEN_NOTES = 5
_MAX_PATHS, _MAX_ERRORS = 100, 10


class Entry(TypedDict):
  """A shard's latest run over one set of inputs. `docs/archives.md` explains the fields."""

  staffjax_shard: int
  job: str
  inputs: str
  started: str
  finished: str | None
  paths: NotRequired[list[str]]
  resumed: NotRequired[bool]
  pages: NotRequired[int]
  more_pages: NotRequired[bool]
  unrecorded: NotRequired[int]
  until: NotRequired[str]
  unread: NotRequired[list[str]]


class ShardLog:
  """A run without shards is shard 0 of 1. Its entry goes when it ends, unless shards came first."""

  def __init__(
    self, store: Store, selection: Selection, inputs: Sequence[str], history: manifest.History
  ) -> None:
    shard, all_pages = selection.shard, tuple(selection.pages) == ALL_PAGES
    self._store, self._name = store, f"shard.{shard.index}-of-{shard.count}.jsonl"
    self._lasting = shard.count > 1 or history.has_shards
    self._covered = frozenset(inputs if all_pages and shard.count == 1 else ())
    more = f" and {len(inputs) - 1:,} more" if len(inputs) > 1 else ""
    job = [*sorted(set(inputs)), *([] if all_pages else map(str, selection.pages))]
    self._entry = Entry(
      staffjax_shard=VERSION,
      job=digest("\0".join(job))[:16],
      inputs=min(inputs) + more,
      started=manifest.now(),
      finished=None,
      paths=[*inputs] if len(inputs) <= _MAX_PATHS else [_common_folder(inputs)],
      resumed=len(history) > 0,
    )
    self._others = [e for e in read(store, self._name) if e["job"] != self._entry["job"]]
    for entry in self._others:
      entry.setdefault("until", self._entry["started"])  # Later lines are not that run's.
    self._noted: tuple[int, bool, int] | None = None
    self._due = 0.0

  def note(self, tally: Tally) -> None:
    """Writes the counts that the manifest cannot tell: at once if they leap, and else seldom."""
    now, before = (tally.expected, tally._more_may_come, tally._unrecorded), self._noted
    if now == before:
      return
    if not before or now[1] != before[1] or now[0] > 2 * before[0] or time.monotonic() > self._due:
      self._write(tally)

  def end(self, tally: Tally, unread: Sequence[str]) -> None:
    """`unread` are the errors of the inputs whose pages could not even be listed."""
    if unread:
      self._entry["unread"] = [*unread[:_MAX_ERRORS]]
      if len(unread) > _MAX_ERRORS:
        self._entry["unread"].append(f"{len(unread) - _MAX_ERRORS:,} more inputs failed too.")
    elif not tally.stopped:
      self._entry["finished"] = manifest.now()
      self._others = [e for e in self._others if e["finished"] or not self._covers(e)]
      for name in names(self._store) if self._covered else ():
        if name != WHOLE_LOG:  # This run has made up for whatever those shards lacked.
          drop(self._store, name, self._covers)
    self._write(tally)
    if self._entry["finished"] and not self._lasting and all(e["finished"] for e in self._others):
      with contextlib.suppress(OSError):  # Some buckets allow no deleting.
        self._store.delete(self._name)

  def _covers(self, entry: Entry) -> bool:
    """Whether this run took every input of that one, or a folder above it."""

    def taken(path: str) -> bool:
      above = (path[:end] for end, letter in enumerate(path + "/") if letter in ("/", os.sep))
      return not self._covered.isdisjoint(above)

    return all(map(taken, entry.get("paths", [""])))

  def _write(self, tally: Tally) -> None:
    self._noted = tally.expected, tally._more_may_come, tally._unrecorded
    self._entry["pages"], self._entry["more_pages"], self._entry["unrecorded"] = self._noted
    self._due = time.monotonic() + _SECONDS_BETWEEN_NOTES
    _replace(self._store, self._name, [*self._others, self._entry])


def _common_folder(inputs: Sequence[str]) -> str:
  return os.path.commonprefix([*inputs]).rpartition("/")[0]  # noqa: RUF071 - some are URLs.


def names(store: Store) -> list[str]:
  return list(filter(NAME.fullmatch, store.names("shard.")))


def drop(store: Store, name: str, unwanted: Callable[[Entry], bool]) -> None:
  """A shard's log stays even when empty: without one, its manifest would pass for a whole run."""
  entries = list(read(store, name))
  kept = [entry for entry in entries if not unwanted(entry)]
  if not kept and name == WHOLE_LOG:
    store.delete(name)
  elif kept != entries:
    _replace(store, name, kept)


def _replace(store: Store, name: str, entries: Sequence[Entry]) -> None:
  store.write(name, "".join(json.dumps(entry) + "\n" for entry in entries).encode())


def read(store: Store, name: str) -> Iterator[Entry]:
  with contextlib.suppress(FileNotFoundError):
    for line in store.read(name).splitlines():
      with contextlib.suppress(ValueError, KeyError, TypeError):
        entry = json.loads(line)
        if entry["staffjax_shard"] == VERSION and Entry.__required_keys__ <= entry.keys():
          yield entry
