"""A manifest on a store that cannot append.

Each line goes up at once in a small, numbered part. Parts are merged as they pile up, and folded
into the manifest proper when a run ends, or when the next begins after a kill. Nothing is deleted
before its lines stand elsewhere, so a line may stand twice, and then counts once.
"""

import concurrent.futures
import contextlib
import re
import secrets
import threading
from collections.abc import Iterable

from staffjax._src.apps.archive import manifest
from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.stores.store import Store

_PART = re.compile(
  r"\.manifest(?P<label>(\.\d+-of-\d+|\.review)?)\.(?P<number>\d{12})-[0-9a-f]{8}\.jsonl"
)
_MAX_LOOSE_PARTS = 200
_THREADS = 8


def labels(store: Store) -> list[str]:
  """Of the shards that have a manifest, or parts of one."""
  # Parts first: a run that ends meanwhile makes its manifest before it deletes them.
  loose = [match["label"] for match in map(_PART.fullmatch, store.names(".manifest")) if match]
  whole = map(manifest.FILE_NAME.fullmatch, store.names("manifest"))
  return sorted({*loose, *(match[1] or "" for match in whole if match)})


def parts(store: Store, label: str) -> list[str]:
  found = map(_PART.fullmatch, store.names(f".manifest{label}."))
  return sorted(match[0] for match in found if match and match["label"] == label)


def lines(store: Store, label: str) -> list[bytes]:
  return _gather(store, label)[0]


class Journal:
  """Appends to one shard's manifest. Thread-safe."""

  def __init__(self, store: Store, label: str) -> None:
    self._store, self._label = store, label
    self._sending = threading.Lock()
    self._waiting: list[bytes] = []
    self._loose: dict[str, bytes] = {}
    self._tidying = concurrent.futures.ThreadPoolExecutor(_THREADS, "staffjax-tidy")
    earlier = [match for match in map(_PART.fullmatch, parts(store, label)) if match]
    self._number = int(earlier[-1]["number"]) if earlier else 0
    self._fold()
    self._loose[self._send(b"")] = b""  # Refused access shows now, before any page is worked on.

  def append(self, record: Record) -> None:
    self._waiting.append(manifest.encode(record))
    with self._sending:  # Lines that come during one upload share the next.
      count = len(self._waiting)
      if not count:
        return
      content = b"".join(self._waiting[:count])
      if len(self._loose) < _MAX_LOOSE_PARTS:
        self._loose[self._send(content)] = content
      else:
        self._send(b"".join([*self._loose.values(), content]))
        self._discard(self._loose)
        self._loose = {}
      del self._waiting[:count]

  def close(self) -> None:
    try:
      with contextlib.suppress(OSError):  # The parts hold everything until the next run.
        self._fold()
    finally:
      self._tidying.shutdown()

  def _send(self, content: bytes) -> str:
    self._number += 1
    name = f".manifest{self._label}.{self._number:012d}-{secrets.token_hex(4)}.jsonl"
    self._store.write(name, content)
    return name

  def _fold(self) -> None:
    gathered, names, news = _gather(self._store, self._label)
    name = f"manifest{self._label}.jsonl"
    manifest.check_start(f"{self._store.address}/{name}", b"".join(gathered[:1]))
    if news:
      self._store.write(name, b"".join(gathered))
    self._discard(names)

  def _discard(self, names: Iterable[str]) -> None:
    for name in names:  # A failure is let pass: some buckets allow no deleting.
      self._tidying.submit(self._store.delete, name)


def _gather(store: Store, label: str) -> tuple[list[bytes], list[str], bool]:
  """All lines in order, the parts that were read, and whether the manifest proper lacks any."""

  def read(name: str) -> bytes | None:
    try:
      return store.read(name)
    except FileNotFoundError:
      return None

  contents: dict[str, bytes | None] = {}
  for _ in range(5):  # A run that goes on may merge parts away from under us.
    names = [name for name in parts(store, label) if name not in contents]
    with concurrent.futures.ThreadPoolExecutor(_THREADS) as pool:
      contents.update(zip(names, pool.map(read, names), strict=True))
    if all(contents[name] is not None for name in names):
      break
  whole = read(f"manifest{label}.jsonl")
  found = dict.fromkeys(line + b"\n" for line in (whole or b"").splitlines())
  before = len(found)
  for name in sorted(contents):
    found.update(dict.fromkeys((contents[name] or b"").splitlines(keepends=True)))
  return list(found), sorted(contents), whole is None or len(found) > before
