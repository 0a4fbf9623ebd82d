"""Runs page programs on the local devices: each page on one of them, and large ones in parts."""

import collections
import contextlib
import dataclasses
import functools
import math
import mmap
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from staffjax._src.networks.architectures import Finder, round_up
from staffjax._src.networks.folder import Model
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.compiling import compiled, shapes_of
from staffjax._src.pipeline.program import RISK_BLOCK, Program
from staffjax._src.pipeline.tiling import Pair, Tiler
from staffjax._src.system.stopwatch import stage

# Every program is compiled for a page of this side, and takes any that is smaller.
MOST = 4608
# Larger pages go in overlapping parts. On this grid, the finder sees each in the page's own phase.
_PART_GRID = 384
# A page crosses the bus in a shape that is rounded up to this, which bounds the number of the two
# small programs that pad it and crop its answer.
_STEP = 64

Answer = dict[str, np.ndarray]


class Engine:
  """Holds models on devices. Its methods are safe from several threads.

  Args:
    models: By their role: "labeller", "finder" and "scale".

  Attributes:
    sent: The bytes of pictures that have gone to the devices.
  """

  def __init__(self, models: Mapping[str, Model], devices: Sequence[jax.Device]) -> None:
    self.models, self.devices, self.sent = models, devices, 0
    self._busy = collections.Counter(dict.fromkeys(devices, 0))
    self._ready: dict[Any, Callable[..., Any]] = {}
    self._counting = threading.Lock()
    self._compiling: dict[Any, threading.Lock] = collections.defaultdict(threading.Lock)

  def votes(self, windows: np.ndarray) -> np.ndarray:
    """The scale network's, on a batch of windows."""
    function = functools.partial(scale.window_votes, self.models["scale"].architecture)
    with self._device() as device:
      call = self._compiled(function, "scale", [windows], device)
      return np.asarray(call(self._put(windows, device)))

  def run(self, program: Program, pixels: np.ndarray, facts: Mapping[str, Any]) -> Answer:
    """The program's answer for a page of any size, with a last axis of channels, cropped to it."""
    shape = pixels.shape[:2]
    if max(shape) <= MOST:
      return self._run_part(program, pixels, facts, MOST)
    grid = math.lcm(_PART_GRID, program.labeller.stride if program.labeller else 1)
    halo = round_up(max(_PART_GRID, program.tiler.halo[0]), grid)
    size = max(grid, (MOST - 2 * halo) // grid * grid)
    steps, whole = _steps(facts), {"routed": np.zeros(2, np.int64)}
    for top, left in Tiler(size=(size, size)).corners(shape):
      y, x = max(0, top - halo), max(0, left - halo)
      part = pixels[y : top + size + halo, x : left + size + halo]
      for name, plane in self._run_part(program, part, facts, max(MOST, size + 2 * halo)).items():
        if name == "routed":
          whole[name] += plane
          continue
        down, across = steps[name]
        kept = plane[(top - y) // down :, (left - x) // across :][: size // down, : size // across]
        _paste(whole, name, kept, (top, left), shape, steps[name])
    return whole

  def _run_part(
    self, program: Program, pixels: np.ndarray, facts: Mapping[str, Any], most: int
  ) -> Answer:
    shape, steps = pixels.shape[:2], _steps(facts)
    facts = {**facts, "size": np.array(shape, np.int32)}
    room = (*program.canvas((most, most)), pixels.shape[2])
    with stage("normalise"):
      if program.wide:
        rounded = (round_up(shape[0], _STEP), round_up(shape[1], _STEP))
        sent = _framed(pixels, 0, rounded, (*rounded, room[2]), facts["bilevel"])
      else:
        # A CPU reads the host's memory where it lies, so the host does the padding.
        sent = _framed(pixels, program.tiler.halo[0], program.canvas(shape), room, facts["bilevel"])
    with stage("network"):
      fetched = self.compute(program, most, sent, facts)
    extents = {name: _extent(shape, step) for name, step in steps.items()}
    return {n: a[: extents[n][0], : extents[n][1]] if n in steps else a for n, a in fetched.items()}

  def compute(self, program: Program, most: int, sent: np.ndarray, facts: Any) -> Answer:
    """The device's part: bytes go to it, and the program's answer comes back."""
    function, shapes = functools.partial(program, (most, most)), program.shapes(most, sent.shape[2])
    with self._device() as device:
      if not program.wide:
        return self._in_bands(program, most, jax.device_put(sent, device, may_alias=True), facts)
      call, halo = self._compiled(function, None, shapes, device), program.tiler.halo[0]
      canvas = _onto_canvas(self._put(sent, device), facts["bilevel"], halo, shapes[0].shape)
      extents = tuple((name, _extent(sent.shape, step)) for name, step in _steps(facts).items())
      return jax.device_get(_cropped(call(canvas, facts), extents))

  def _in_bands(self, program: Program, most: int, canvas: jax.Array, facts: Any) -> Answer:
    """A row of tiles at a time. On a CPU, clearing room for the largest page takes too long."""
    (device,), steps, shape = canvas.devices(), _steps(facts), facts["size"].tolist()
    answer, nearest = {"routed": np.zeros(2, np.int64)}, None
    if program.finder:
      alone = dataclasses.replace(program, probabilities=False)
      find = functools.partial(Program.find, alone, (most, most))
      found = self._compiled(find, None, [canvas, facts], device)(canvas, facts)
      answer["maps"], nearest = np.asarray(found["maps"]), found["nearest"]
    if not program.labeller:
      return answer
    label = functools.partial(Program.label, program, (program.tile, most))
    call = self._compiled(label, None, [canvas, facts, nearest, np.int32(0)], device)
    for top in range(0, shape[0], program.tile):
      band = jax.device_get(call(canvas, facts, nearest, np.int32(top)))
      answer["routed"] += band.pop("routed")
      for name, plane in band.items():
        _paste(answer, name, plane, (top, 0), shape, steps[name])
    return answer

  @contextlib.contextmanager
  def _device(self) -> Iterator[jax.Device]:
    """The one with the fewest pages. The first wins a tie, so a lone caller needs no other."""
    with self._counting:
      device = min(self._busy, key=self._busy.__getitem__)
      self._busy[device] += 1
    try:
      yield device
    finally:
      with self._counting:
        self._busy[device] -= 1

  def _put(self, picture: np.ndarray, device: jax.Device) -> jax.Array:
    with self._counting:
      self.sent += picture.nbytes
    return jax.device_put(picture, device)

  def _compiled(
    self,
    function: functools.partial,
    role: str | None,
    arguments: Sequence[Any],
    device: jax.Device,
  ) -> Callable[..., Any]:
    """With the weights of one role, or of all, as its first argument."""
    key = function.func, function.args, arguments[0].shape, device
    if key not in self._ready:
      with self._counting:
        lock = self._compiling[key[:-1]]
      with lock:
        if key not in self._ready:
          weights: Any = {name: model.weights for name, model in self.models.items()}
          weights = weights[role] if role else weights
          shapes = shapes_of([weights, *arguments])
          call = compiled(function, shapes, device, list(self.models.values()))
          self._ready[key] = functools.partial(call, jax.device_put(weights, device))
    return self._ready[key]


def _steps(facts: Mapping[str, Any]) -> dict[str, Pair]:
  """The page's rows and columns in one of each picture that a program gives."""
  factor = int(shrink_factor(facts["spacing"]))
  return {"outputs": (1, 1), "risks": (RISK_BLOCK,) * 2, "maps": (factor, factor * Finder.block[1])}


def _extent(shape: tuple[int, ...], step: Pair) -> Pair:
  return -(-shape[0] // step[0]), -(-shape[1] // step[1])


def _paste(whole: Answer, name: str, part: np.ndarray, corner: Pair, page: Any, step: Pair) -> None:
  """Puts a part of one of a page's pictures in its place, as far as the page goes."""
  if name not in whole:
    whole[name] = np.empty((*_extent(page, step), part.shape[2]), np.uint8)
  place = whole[name][corner[0] // step[0] :, corner[1] // step[1] :][: len(part), : part.shape[1]]
  place[...] = part[: len(place), : place.shape[1]]


def _framed(
  pixels: np.ndarray, offset: int, filled: Pair, shape: tuple[int, ...], bilevel: Any
) -> np.ndarray:
  """An array of `shape` with the page at `offset`, then white or its edge as far as `filled`."""
  # XLA takes an array without a copy only if it starts on a multiple of 64 bytes.
  size = math.prod(shape)
  if filled == shape[:2]:
    memory = np.empty(size + 64, np.uint8)
  else:  # In a fresh mapping, the part that is never written takes no memory.
    memory = np.frombuffer(mmap.mmap(-1, size + 64, access=mmap.ACCESS_COPY), np.uint8)
  whole = memory[-memory.ctypes.data % 64 :][:size].reshape(shape)
  frame, (bottom, right) = whole[: filled[0], : filled[1]], np.add(pixels.shape[:2], offset)
  rows = frame[offset:bottom]
  rows[:, offset:right] = pixels
  rows[:, :offset], rows[:, right:] = (255, 255) if bilevel else (pixels[:, :1], pixels[:, -1:])
  frame[:offset], frame[bottom:] = (255, 255) if bilevel else (rows[0], rows[-1])
  return whole


def onto_canvas(pixels: jax.Array, bilevel: Any, offset: int, shape: tuple[int, ...]) -> jax.Array:
  """`_framed`, in JAX."""
  widths = [(offset, shape[k] - pixels.shape[k] - offset) for k in (0, 1)] + [(0, 0)]
  white = jnp.pad(pixels, widths, constant_values=255)
  return jnp.where(bilevel, white, jnp.pad(pixels, widths, "edge"))


_onto_canvas = jax.jit(onto_canvas, static_argnums=(2, 3))


@functools.partial(jax.jit, static_argnums=1)
def _cropped(answer: dict[str, jax.Array], extents: tuple[tuple[str, Pair], ...]) -> dict[str, Any]:
  return answer | {name: answer[name][:h, :w] for name, (h, w) in extents if name in answer}
