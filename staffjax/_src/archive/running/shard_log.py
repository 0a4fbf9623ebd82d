"""Which shards of a job have begun and ended, so that a report can name those that have not."""

import contextlib
import json
import re
from collections.abc import Iterator, Sequence
from typing import TypedDict

from staffjax._src.archive import manifest
from staffjax._src.archive.inputs.selection import Shard
from staffjax._src.archive.naming import digest
from staffjax._src.archive.stores.store import Store
from staffjax._src.io.names import printable

VERSION = 1
_LOG = re.compile(r"shard\.(\d+)-of-(\d+)\.jsonl")
_MANIFEST = re.compile(r"manifest\.(\d+)-of-(\d+)\.jsonl")


class Entry(TypedDict):
  """A shard's latest run over one set of inputs, of which `job` is a digest."""

  staffjax_shard: int
  job: str
  inputs: str
  started: str
  finished: str | None


class ShardLog:
  """Notes the start of a run. A whole run keeps a log only where it takes over from shards."""

  def __init__(self, store: Store, shard: Shard, inputs: Sequence[str], *, wanted: bool) -> None:
    self._store, self._name = store, f"shard.{shard.index}-of-{shard.count}.jsonl"
    self._wanted = wanted
    more = f" and {len(inputs) - 1:,} more" if len(inputs) > 1 else ""
    self._entry = Entry(
      staffjax_shard=VERSION,
      job=digest("\0".join(sorted(set(inputs))))[:16],
      inputs=min(inputs) + more,
      started=manifest.now(),
      finished=None,
    )
    if shard.count > 1:
      self._write()

  def finish(self) -> None:
    self._entry["finished"] = manifest.now()
    if self._wanted:
      self._write()

  def _write(self) -> None:
    others = [e for e in _read(self._store, self._name) if e["job"] != self._entry["job"]]
    lines = (json.dumps(entry) + "\n" for entry in [*others, self._entry])
    self._store.write(self._name, "".join(lines).encode())


def gaps(store: Store) -> list[str]:
  """A sentence for the shards that are missing, and one for those that are unfinished."""
  # By inputs and number of shards, and then by shard.
  jobs: dict[tuple[str, int], dict[int, Entry]] = {}
  logs = [match for match in map(_LOG.fullmatch, store.names("shard.")) if match]
  for log in logs:
    for entry in _read(store, log[0]):
      jobs.setdefault((entry["job"], int(log[2])), {})[int(log[1])] = entry
  unlogged = _unlogged(store, {(int(log[1]), int(log[2])) for log in logs})

  # An array may be submitted again with another size. The latest counts.
  latest: dict[str, tuple[str, int]] = {}
  for (job, count), entries in jobs.items():
    started = max(entry["started"] for entry in entries.values()), count
    latest[job] = max(started, latest.get(job, started))
  sentences: list[str] = []
  for job, (_, count) in latest.items():
    entries = jobs[job, count]
    states = unlogged.get(count, {}) | {i: bool(e["finished"]) for i, e in entries.items()}
    sentences += _sentences(states, count, f" of {next(iter(entries.values()))['inputs']}")
  if not logs and not any(all(map(states.get, range(n))) for n, states in unlogged.items()):
    for count, states in unlogged.items():
      sentences += _sentences(states, count, "")
  return [printable(sentence) for sentence in sentences]


def _unlogged(store: Store, logged: set[tuple[int, int]]) -> dict[int, dict[int, bool]]:
  """Whether the shards ended that have only a manifest, as staffjax 0.1.0 left them."""
  states: dict[int, dict[int, bool]] = {}
  for name in store.names("manifest"):
    match = _MANIFEST.fullmatch(name)
    shard = Shard(int(match[1]), int(match[2])) if match else Shard()
    if (match or name == "manifest.jsonl") and (shard.index, shard.count) not in logged:
      states.setdefault(shard.count, {})[shard.index] = not store.holds_unfinished(shard.label)
  return states


def _sentences(finished: dict[int, bool], count: int, inputs: str) -> Iterator[str]:
  missing = [index for index in range(count) if index not in finished]
  unfinished = sorted(index for index in finished if not finished[index])
  for indices, state, why in (
    (missing, "missing", "never started"),
    (unfinished, "unfinished", "still running, stopped or killed"),
  ):
    if indices and count > 1:
      shards, verb = ("Shard", "is") if len(indices) == 1 else ("Shards", "are")
      yield f"{shards} {_listed(indices, count)}{inputs} {verb} {state}: {why}."


def _listed(indices: list[int], count: int) -> str:
  if len(indices) <= 8:
    return ", ".join(f"{index}/{count}" for index in indices)
  present = set(indices)
  starts = [index for index in indices if index - 1 not in present]
  ends = [index for index in indices if index + 1 not in present]
  spans = zip(starts, ends, strict=True)
  return ", ".join(f"{a}/{count}" + (f" to {b}/{count}" if b > a else "") for a, b in spans)


def _read(store: Store, name: str) -> Iterator[Entry]:
  with contextlib.suppress(FileNotFoundError):
    for line in store.read(name).splitlines():
      with contextlib.suppress(ValueError, KeyError, TypeError):
        entry = json.loads(line)
        if entry["staffjax_shard"] == VERSION and Entry.__required_keys__ <= entry.keys():
          yield entry
