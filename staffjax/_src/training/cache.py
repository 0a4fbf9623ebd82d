"""Pages in chunked TensorStore arrays, so that a patch is read without decoding its page.

An entry is a folder: `pixels` (Zarr), `anchors.npy`, and `page.json`, which is written last.
"""

import dataclasses
import functools
import hashlib
import pathlib
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorstore as ts
from jaxtyping import Int, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.system.files import atomic_write, read_json, write_json

# Part of every key. Raise it when the content of entries changes, and they are made again.
_VERSION = 1
_CHUNK = 192
_CONTEXT = ts.Context(
  {"cache_pool": {"total_bytes_limit": 1 << 30}, "file_io_sync": False},
)

Anchors = Int[np.ndarray, "points 3"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Content:
  """What goes into an entry.

  Attributes:
    planes: A drawing's four planes, or a page's gray or RGB pixels and then its labels.
    labels: Says where the anchors go.
  """

  planes: UInt8[np.ndarray, "height width planes"]
  labels: label.Labels
  kind: str
  spacing: float


@dataclasses.dataclass(frozen=True, kw_only=True)
class Entry:
  """Attributes:
  kind: "drawing", "bilevel" or "gray".
  spacing: Of the staves; 0 if unknown.
  counts: Pixels of each label, from 0 to the highest on the page.
  """

  folder: pathlib.Path
  kind: str
  spacing: float
  counts: tuple[int, ...]

  def anchors(self) -> Anchors:
    """Rows of label, x and y, sorted by label: places worth centring a patch on."""
    return _open(self.folder)[1]

  def window(self, top: int, left: int, bottom: int, right: int) -> tuple[np.ndarray, int, int]:
    """The part of this box that is on the page, at least one pixel, and its top and left."""
    store = _open(self.folder)[0]
    top, left = min(max(top, 0), store.shape[0] - 1), min(max(left, 0), store.shape[1] - 1)
    bottom, right = (
      min(max(bottom, top + 1), store.shape[0]),
      min(max(right, left + 1), store.shape[1]),
    )
    return store[top:bottom, left:right].read().result(), top, left


def cached(root: pathlib.Path, key: Any, make: Callable[[], Content]) -> Entry:
  """The entry for `key`, which `make` fills if it is not there yet."""
  folder = root / hashlib.sha256(repr((_VERSION, key)).encode()).hexdigest()[:24]
  if not (folder / "page.json").is_file():
    _write(folder, make())
  facts = read_json(folder / "page.json")
  return Entry(
    folder=folder, kind=facts["kind"], spacing=facts["spacing"], counts=tuple(facts["counts"])
  )


def _write(folder: pathlib.Path, content: Content) -> None:
  planes = content.planes
  store = ts.open(
    {
      **_spec(folder),
      "metadata": {
        "chunks": [_CHUNK, _CHUNK, planes.shape[2]],
        "compressor": {"id": "blosc", "cname": "lz4", "clevel": 5, "shuffle": 0},
        "dtype": "|u1",
        "fill_value": 0,
      },
    },
    create=True,
    open=True,
    dtype=ts.uint8,
    shape=planes.shape,
    context=_CONTEXT,
  ).result()
  store.write(planes).result()

  counts = np.trim_zeros(
    np.bincount(content.labels.ravel(), minlength=256)[: label.UNLABELLED], "b"
  )
  rng, rows = np.random.default_rng(0), [np.zeros((0, 3), np.int32)]
  most = 512 if content.kind == "drawing" else 8192
  for value in np.flatnonzero(counts):
    places = np.flatnonzero(content.labels == value)
    ys, xs = np.divmod(places[rng.integers(len(places), size=most)], planes.shape[1])
    rows.append(np.stack([np.full_like(xs, value), xs, ys], axis=1).astype(np.int32))
  with atomic_write(folder / "anchors.npy") as file:
    np.save(file, np.concatenate(rows))
  facts = {"kind": content.kind, "spacing": content.spacing, "counts": counts.tolist()}
  write_json(folder / "page.json", facts)


@functools.lru_cache(maxsize=2048)
def _open(folder: pathlib.Path) -> tuple[ts.TensorStore, Anchors]:
  spec = {**_spec(folder), "recheck_cached_data": False, "recheck_cached_metadata": False}
  return ts.open(spec, read=True, context=_CONTEXT).result(), np.load(folder / "anchors.npy")


def _spec(folder: pathlib.Path) -> dict[str, Any]:
  return {"driver": "zarr", "kvstore": {"driver": "file", "path": str(folder.resolve() / "pixels")}}
