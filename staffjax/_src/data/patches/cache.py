"""Pages in chunked TensorStore arrays, so that a patch is read without decoding its page.

An entry is a folder: `pixels` (Zarr), `anchors.npy`, `junctions.npy`, `staves.json`,
and last `page.json`. The mistakes of a model may follow, in a file that is named after it.
"""

import dataclasses
import functools
import hashlib
import pathlib
from collections.abc import Callable
from typing import Any

import cv2
import numpy as np
import tensorstore as ts
from jaxtyping import Float, Int, UInt8

from staffjax._src.data.patches import junctions
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.geometry import length, resample
from staffjax._src.pages.staves.json_format import staves_from_json, staves_to_json
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.files import atomic_write, read_json, write_json

# Part of every key. Raise it when the files of an entry change, and all are made again.
_VERSION = 3
_CHUNK = 192
_CONTEXT = ts.Context(
  {"cache_pool": {"total_bytes_limit": 1 << 30}, "file_io_sync": False},
)

Anchors = Int[np.ndarray, "points 3"]
Points = Int[np.ndarray, "points 2"]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Content:
  """What goes into an entry.

  Attributes:
    planes: A drawing's four planes, or a page's gray or RGB pixels and then its labels.
    labels: Says where the anchors go.
    printed: As in `Drawing`.
    staves: All the staves of the page.
    pseudo: The labels were inferred, and say nothing of most junctions.
  """

  planes: UInt8[np.ndarray, "height width planes"]
  labels: label.Labels
  kind: str
  spacing: float
  printed: bool = False
  staves: tuple[Staff, ...] = ()
  pseudo: bool = False


@dataclasses.dataclass(frozen=True, kw_only=True)
class Entry:
  """A page in the cache.

  Attributes:
    kind: "drawing", "bilevel" or "gray".
    spacing: Of the staves; 0 if unknown.
    counts: Pixels of each label, from 0 to the highest on the page.
    mistakes: The x and y of places where the starting model is wrong, if they were mined.
  """

  folder: pathlib.Path
  kind: str
  spacing: float
  counts: tuple[int, ...]
  printed: bool
  pseudo: bool = False
  mistakes: Points | None = dataclasses.field(default=None, compare=False)

  def anchors(self) -> Anchors:
    """Rows of label, x and y, sorted by label: places worth centring a patch on."""
    return _open(self.folder)[1]

  def junctions(self) -> Points:
    """The x and y of places where thin strokes run through lines."""
    return _open(self.folder)[2]

  def staves(self) -> tuple[Staff, ...]:
    return _staves(self.folder)[0]

  def staff_points(self) -> list[Float[np.ndarray, "lines points 2"]]:
    """For each staff, its lines as points about a spacing apart."""
    return _staves(self.folder)[1]

  @property
  def shape(self) -> tuple[int, ...]:
    return _open(self.folder)[0].shape[:2]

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
  folder = _folder(root, key)
  if not is_cached(root, key):
    _write(folder, make())
  metadata = read_json(folder / "page.json")
  return Entry(folder=folder, counts=tuple(metadata.pop("counts")), **metadata)


def is_cached(root: pathlib.Path, key: Any) -> bool:
  return (_folder(root, key) / "page.json").is_file()


def with_mistakes(entry: Entry, model: str, mine: Callable[[Entry], Points]) -> Entry:
  """The entry with the mistakes of the model that has this digest, which `mine` finds once."""
  path = entry.folder / f"mistakes-{model}.npy"
  if not path.is_file():
    with atomic_write(path) as file:
      np.save(file, mine(entry).astype(np.int32))
  points = np.load(path)
  return dataclasses.replace(entry, mistakes=points if len(points) else None)


def _folder(root: pathlib.Path, key: Any) -> pathlib.Path:
  return root / hashlib.sha256(repr((_VERSION, key)).encode()).hexdigest()[:24]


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
  with atomic_write(folder / "junctions.npy") as file:
    np.save(file, _junctions(rng, content))
  write_json(folder / "staves.json", staves_to_json(content.staves, *planes.shape[1::-1]))
  metadata = {"kind": content.kind, "spacing": content.spacing, "printed": content.printed}
  write_json(folder / "page.json", metadata | {"pseudo": content.pseudo, "counts": counts.tolist()})


def _junctions(rng: np.random.Generator, content: Content) -> np.ndarray:
  """Mostly where a stroke runs along a line: stems cross lines everywhere, and are easy."""
  spacing = content.spacing or 20
  hidden = junctions.roles(content.labels, spacing) == junctions.HIDDEN_SPINE
  ys, xs = np.divmod(np.flatnonzero(hidden), hidden.shape[1])
  if not len(xs):
    return np.zeros((0, 2), np.int32)
  runs = cv2.boxFilter(hidden.view(np.uint8), -1, (7, 1), normalize=False)[ys, xs].astype(float)
  chosen = rng.choice(len(xs), 1024, p=runs / runs.sum())
  return np.stack([xs[chosen], ys[chosen]], axis=1).astype(np.int32)


@functools.lru_cache(maxsize=4096)
def _open(folder: pathlib.Path) -> tuple[ts.TensorStore, Anchors, np.ndarray]:
  spec = {**_spec(folder), "recheck_cached_data": False, "recheck_cached_metadata": False}
  store = ts.open(spec, read=True, context=_CONTEXT).result()
  return store, np.load(folder / "anchors.npy"), np.load(folder / "junctions.npy")


@functools.lru_cache(maxsize=4096)
def _staves(folder: pathlib.Path) -> tuple[tuple[Staff, ...], list[np.ndarray]]:
  staves = staves_from_json(read_json(folder / "staves.json"))
  counts = [2 + int(length(staff.lines[0]) / (staff.spacing or 20)) for staff in staves]
  pairs = zip(staves, counts, strict=True)
  return staves, [np.array([resample(line, n) for line in staff.lines]) for staff, n in pairs]


def _spec(folder: pathlib.Path) -> dict[str, Any]:
  return {"driver": "zarr", "kvstore": {"driver": "file", "path": str(folder.resolve() / "pixels")}}
