"""Runs page programs on the local devices: each page on one of them, and large ones in parts."""

import collections
import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from staffjax._src.networks.architectures import round_up
from staffjax._src.networks.folder import Model
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.answers import Answer, cropped, extent_in, paste, steps_of
from staffjax._src.pipeline.canvas import onto_canvas, padded
from staffjax._src.pipeline.compiling import compiled, shapes_of
from staffjax._src.pipeline.devices import runs_inline
from staffjax._src.pipeline.program import Program
from staffjax._src.pipeline.tiling import Pair, Tiler
from staffjax._src.system.stopwatch import stage

# A program is compiled for a page of at most this side, and takes any that is smaller.
LARGEST_SIDE = 4608
# Larger pages go in overlapping parts. On this grid, the finder sees each in the page's own phase.
_PART_GRID = 384
# A page crosses the bus in a shape that is rounded up to this, which bounds the number of the two
# small programs that pad it and crop its answer.
_STEP = 64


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
    self._turns = threading.Semaphore(len(devices))
    self._ready: dict[Any, Callable[..., Any]] = {}
    self._counting = threading.Lock()
    self._compiling: dict[Any, threading.Lock] = collections.defaultdict(threading.Lock)

  def votes(self, windows: np.ndarray) -> np.ndarray:
    """The scale network's, on a batch of windows."""
    function = functools.partial(scale.window_votes, self.models["scale"].architecture)
    return self.apply(function, "scale", windows)

  def apply(self, function: functools.partial, role: str, batch: np.ndarray) -> Any:
    """`function(weights, batch)` on a device, with the weights of one role."""
    with self._device() as device:
      call = self._compiled(function, role, [batch], device)
      return jax.device_get(call(self._put(batch, device)))

  def run(self, program: Program, pixels: np.ndarray, metadata: Mapping[str, Any]) -> Answer:
    """The program's answer for a page of any size, with a last axis of channels, cropped to it."""
    shape = pixels.shape[:2]
    if max(shape) <= LARGEST_SIDE:
      return self._run_part(program, pixels, metadata, LARGEST_SIDE)
    grid = math.lcm(_PART_GRID, program.labeller.stride if program.labeller else 1)
    halo = round_up(max(_PART_GRID, program.tiler.halo[0]), grid)
    size = max(grid, (LARGEST_SIDE - 2 * halo) // grid * grid)
    steps, whole = steps_of(metadata), {"routed": np.zeros(2, np.int64)}
    for top, left in Tiler(size=(size, size)).corners(shape):
      y, x = max(0, top - halo), max(0, left - halo)
      part = pixels[y : top + size + halo, x : left + size + halo]
      answer = self._run_part(program, part, metadata, max(LARGEST_SIDE, size + 2 * halo))
      for name, plane in answer.items():
        if name == "routed":
          whole[name] += plane
          continue
        down, across = steps[name]
        kept = plane[(top - y) // down :, (left - x) // across :][: size // down, : size // across]
        paste(whole, name, kept, (top, left), shape, steps[name])
    return whole

  def _run_part(
    self, program: Program, pixels: np.ndarray, metadata: Mapping[str, Any], side: int
  ) -> Answer:
    shape, steps = pixels.shape[:2], steps_of(metadata)
    metadata = {**metadata, "size": np.array(shape, np.int32)}
    largest = program.compiled_for(shape, side)
    room = (*program.canvas(largest), pixels.shape[2])
    with stage("normalise"):
      if program.wide:
        rounded = (round_up(shape[0], _STEP), round_up(shape[1], _STEP))
        rounded = largest if program.fixed else rounded
        sent = padded(pixels, 0, rounded, (*rounded, room[2]), metadata["bilevel"])
      else:
        # A CPU reads the host's memory where it lies, so the host does the padding.
        sent = padded(
          pixels, program.tiler.halo[0], program.canvas(shape), room, metadata["bilevel"]
        )
    with stage("network"):
      fetched = self.compute(program, largest, sent, metadata)
    extents = {name: extent_in(shape, step) for name, step in steps.items()}
    return {n: a[: extents[n][0], : extents[n][1]] if n in steps else a for n, a in fetched.items()}

  def compute(self, program: Program, largest: Pair, sent: np.ndarray, metadata: Any) -> Answer:
    """The device's part: bytes go to it, and the program's answer comes back."""
    with self._device() as device:
      if not program.wide:
        canvas = jax.device_put(sent, device, may_alias=True)
        return self._in_bands(program, largest, canvas, metadata)
      shapes, halo = program.shapes(largest, sent.shape[2]), program.tiler.halo[0]
      call = self._compiled(functools.partial(program, largest), None, shapes, device)
      canvas = onto_canvas(self._put(sent, device), metadata["bilevel"], halo, shapes[0].shape)
      extents = {name: extent_in(sent.shape, step) for name, step in steps_of(metadata).items()}
      return jax.device_get(cropped(call(canvas, metadata), tuple(extents.items())))

  def _in_bands(self, program: Program, largest: Pair, canvas: jax.Array, metadata: Any) -> Answer:
    """A row of tiles at a time. On a CPU, clearing room for the largest page takes too long."""
    (device,), steps, shape = canvas.devices(), steps_of(metadata), metadata["size"].tolist()
    answer, guide = {"routed": np.zeros(2, np.int64)}, None
    if program.finder:
      alone = program.for_page(None, probabilities=False)
      find = functools.partial(type(program).find, alone, largest)
      found = self._compiled(find, None, [canvas, metadata], device)(canvas, metadata)
      answer["maps"], guide = np.asarray(found["maps"]), found.get("guide")
    if not program.labeller:
      return answer
    label = functools.partial(type(program).label, program, (program.tile, largest[1]))
    call = self._compiled(label, None, [canvas, metadata, guide, np.int32(0)], device)
    for top in range(0, shape[0], program.tile):
      band = jax.device_get(call(canvas, metadata, guide, np.int32(top)))
      answer["routed"] += band.pop("routed")
      for name, plane in band.items():
        paste(answer, name, plane, (top, 0), shape, steps[name])
    return answer

  @contextlib.contextmanager
  def _device(self) -> Iterator[jax.Device]:
    """The one with the fewest pages. The first wins a tie, so a lone caller needs no other."""
    if runs_inline(self.devices[0]):
      # Each further device would compile and hold every program again.
      with self._turns:
        yield self.devices[0]
      return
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
