"""Builds a set: fetches what is missing, converts it, and writes what passes its check."""

import csv
import dataclasses
import fnmatch
import io
import itertools
import os
import pathlib
from collections.abc import Iterator, Sequence
from typing import Literal

from staffjax._src.data.datasets.public import digests
from staffjax._src.data.datasets.public.catalogue import Entry, Source
from staffjax._src.data.datasets.public.conversions import CONVERSIONS
from staffjax._src.data.datasets.public.snapshot import GitError, Snapshot
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import atomic_write, write_text

Match = Literal["exact", "alike"]

_BATCH = 48  # files to a request, and so the most that an interruption loses
# What a source that is not the expected kind of file can raise.
_UNREADABLE = (InputError, ValueError, LookupError, TypeError, SyntaxError, OverflowError)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Outcome:
  """What became of one file.

  Attributes:
    match: How it compares with the listed file. None if it failed, and `note` then says why.
    kept: It was there already.
  """

  match: Match | None
  kept: bool = False
  note: str = ""


def build_set(
  entries: Sequence[Entry], folder: pathlib.Path, cache: pathlib.Path
) -> Iterator[Outcome]:
  """Yields one outcome for each entry. Files that are in `folder` are checked, never replaced."""
  missing: dict[Source, list[Entry]] = {}
  for entry in entries:
    path = folder / entry.file
    if os.path.lexists(path):
      yield _check(path, entry)
    else:
      missing.setdefault(entry.source, []).append(entry)
  for source, wanted in missing.items():
    done = 0
    try:
      for outcome in _build_from(Snapshot(source, cache), wanted, folder):
        done += 1
        yield outcome
    except GitError as error:
      yield from itertools.repeat(Outcome(match=None, note=str(error)), len(wanted) - done)


def write_sources(entries: Sequence[Entry], path: pathlib.Path) -> None:
  table = io.StringIO()
  writer = csv.writer(table, delimiter="\t", lineterminator="\n")
  columns = 5 if any(entry.source.terms for entry in entries) else 4
  writer.writerow(["file", "repository", "commit", "path", "terms"][:columns])
  for entry in entries:
    source, paths = entry.source, " | ".join(entry.paths)
    writer.writerow([entry.file, source.repository, source.commit, paths, source.terms][:columns])
  write_text(path, table.getvalue())


def _check(path: pathlib.Path, entry: Entry) -> Outcome:
  try:
    if match := _compare(path.read_bytes(), entry):
      return Outcome(match=match, kept=True)
    fault = "it fails its check"
  except OSError as error:
    fault = f"it cannot be read ({error.strerror or error})"
  return Outcome(match=None, note=f"{path}: {fault}. Move it away to build it anew.")


def _build_from(
  snapshot: Snapshot, entries: Sequence[Entry], folder: pathlib.Path
) -> Iterator[Outcome]:
  gone = f"{entries[0].source}: that commit is gone, so the newest one was tried."
  for start in range(0, len(entries), _BATCH):
    batch = [(entry, _candidates(snapshot, entry)) for entry in entries[start : start + _BATCH]]
    snapshot.fetch(path for _, candidates in batch for paths in candidates[:1] for path in paths)
    for entry, candidates in batch:
      try:
        match, content = _make(snapshot, entry, candidates)
      except ValueError as error:
        advice = "Please report this." if snapshot.pinned else gone
        yield Outcome(match=None, note=f"{folder / entry.file}: {error}. {advice}")
        continue
      with atomic_write(folder / entry.file) as file:
        file.write(content)
      yield Outcome(match=match, note="" if snapshot.pinned else gone)


def _candidates(snapshot: Snapshot, entry: Entry) -> Sequence[tuple[str, ...]]:
  """The ways to fill an entry's paths with files of the commit."""
  if entry.conversion == "copy" and entry.digest.startswith("blob:"):
    name = entry.digest.removeprefix("blob:")
    if same := [(path,) for path, blob in snapshot.blobs.items() if blob == name]:
      return same[:1]
  files = snapshot.blobs
  matches = [[path] if path in files else fnmatch.filter(files, path) for path in entry.paths]
  return list(itertools.product(*matches))


def _make(
  snapshot: Snapshot, entry: Entry, candidates: Sequence[Sequence[str]]
) -> tuple[Match, bytes]:
  """The first candidate that converts to the listed file. Raises ValueError if none does."""
  fault = f"{entry.source} has no {' or no '.join(entry.paths)}"
  for paths, values in itertools.product(candidates, itertools.product(*entry.options.values())):
    options = dict(zip(entry.options, values, strict=True))
    contents, where = [snapshot.read(path) for path in paths], f"{paths[-1]} of {entry.source}"
    try:
      content = CONVERSIONS[entry.conversion](*contents, **options)
    except _UNREADABLE as error:
      fault = f"{where} cannot be converted ({error})"
      continue
    if match := _compare(content, entry):
      return match, content
    fault = f"{where} gives a file that fails its check"
  raise ValueError(fault)


def _compare(content: bytes, entry: Entry) -> Match | None:
  try:
    if digests.has_digest(content, entry.digest):
      return "exact"
    return "alike" if entry.likeness and digests.has_likeness(content, entry.likeness) else None
  except _UNREADABLE:
    return None
