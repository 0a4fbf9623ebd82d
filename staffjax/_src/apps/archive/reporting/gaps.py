"""Says which runs and shards are unfinished or missing, and how many pages they lack."""

import re
from collections.abc import Iterator

from staffjax._src.apps.archive.inputs.selection import Shard
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.running import shard_log
from staffjax._src.apps.archive.running.shard_log import Entry
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.pages.io.names import printable

_MANIFEST = re.compile(r"manifest\.(\d+)-of-(\d+)\.jsonl")
_CUT_SHORT = "still running, stopped or killed."


def gaps(store: Store, history: History) -> list[str]:
  """For each job, a sentence for its missing shards and one for its unfinished ones."""
  logs = [match for match in map(shard_log.NAME.fullmatch, store.names("shard.")) if match]
  unlogged = _unlogged(store, {(int(log[1]), int(log[2])) for log in logs})
  sentences: list[str] = []
  for count, entries in _jobs(store).values():
    states = unlogged.get(count, {}) | {i: bool(e["finished"]) for i, e in entries.items()}
    unfinished = {Shard(i, count): e for i, e in entries.items() if not e["finished"]}
    inputs = next(iter(entries.values()))["inputs"]
    sentences += _sentences(states, count, inputs, _cause(unfinished, history))
  if not logs and not any(all(map(states.get, range(n))) for n, states in unlogged.items()):
    for count, states in unlogged.items():
      sentences += _sentences(states, count, "", _CUT_SHORT)
  return [printable(sentence) for sentence in sentences]


def forget(store: Store) -> None:
  """Drops the notes of the jobs with a run or shard that never ended, or never started."""
  if not store.names("manifest") and not store.holds_unfinished(""):
    return
  with store.recording(""):  # Refused while a run without shards goes on.
    unfinished = {
      job
      for job, (count, entries) in _jobs(store).items()
      if sum(bool(entry["finished"]) for entry in entries.values()) < count
    }
    for name in shard_log.names(store):
      shard_log.drop(store, name, lambda entry: entry["job"] in unfinished)


def _jobs(store: Store) -> dict[str, tuple[int, dict[int, Entry]]]:
  """Each job's number of shards and their entries. Of arrays of several sizes, the last counts."""
  arrays: dict[tuple[str, int], dict[int, Entry]] = {}
  for log in filter(None, map(shard_log.NAME.fullmatch, store.names("shard."))):
    for entry in shard_log.read(store, log[0]):
      arrays.setdefault((entry["job"], int(log[2])), {})[int(log[1])] = entry
  started = {key: max(entry["started"] for entry in arrays[key].values()) for key in arrays}
  return {
    job: (count, arrays[job, count]) for job, count in sorted(arrays, key=started.__getitem__)
  }


def _unlogged(store: Store, logged: set[tuple[int, int]]) -> dict[int, dict[int, bool]]:
  """Whether the shards ended that have no log, as those of 0.1.0 and whole runs of 0.2.0."""
  states: dict[int, dict[int, bool]] = {}
  for name in store.names("manifest"):
    match = _MANIFEST.fullmatch(name)
    shard = Shard(int(match[1]), int(match[2])) if match else Shard()
    if (match or name == "manifest.jsonl") and (shard.index, shard.count) not in logged:
      states.setdefault(shard.count, {})[shard.index] = not store.holds_unfinished(shard.label)
  if (0, 1) not in logged and store.holds_unfinished(""):  # A bucket then has no manifest yet.
    states[1] = {0: False}
  return states


def _cause(unfinished: dict[Shard, Entry], history: History) -> str:
  entries = unfinished.values()
  unread = dict.fromkeys(error for entry in entries for error in entry.get("unread", ()))
  cause = " ".join(unread) or _CUT_SHORT
  if unread:
    cause += " If the input was a mistake, run staffjax report with --forget_unfinished."
  if not all("pages" in entry for entry in entries):
    return cause
  pages = sum(entry["pages"] for entry in entries)
  missing = pages - sum(
    entry["unrecorded"] + history.count_between(shard.label, entry["started"], entry.get("until"))
    for shard, entry in unfinished.items()
  )
  if missing <= 0:
    return cause
  # An earlier run may have done pages that this one has not reached.
  most = "Up to " if any(entry.get("resumed") for entry in entries) else ""
  so_far = " found so far" if any(entry["more_pages"] for entry in entries) else ""
  verb = "is" if missing == 1 else "are"
  return f"{cause} {most}{missing:,} of the {pages:,} pages{so_far} {verb} missing."


def _sentences(finished: dict[int, bool], count: int, inputs: str, cause: str) -> Iterator[str]:
  missing = [index for index in range(count) if index not in finished]
  unfinished = sorted(index for index in finished if not finished[index])
  if count == 1:
    if unfinished:
      yield f"The run{inputs and f' over {inputs}'} is unfinished: {cause}"
    return
  for indices, state in (
    (missing, "missing: never started."),
    (unfinished, f"unfinished: {cause}"),
  ):
    if indices:
      shards, verb = ("Shard", "is") if len(indices) == 1 else ("Shards", "are")
      yield f"{shards} {_listed(indices, count)}{inputs and f' of {inputs}'} {verb} {state}"


def _listed(indices: list[int], count: int) -> str:
  if len(indices) <= 8:
    return ", ".join(f"{index}/{count}" for index in indices)
  present = set(indices)
  starts = [index for index in indices if index - 1 not in present]
  ends = [index for index in indices if index + 1 not in present]
  spans = zip(starts, ends, strict=True)
  return ", ".join(f"{a}/{count}" + (f" to {b}/{count}" if b > a else "") for a, b in spans)
