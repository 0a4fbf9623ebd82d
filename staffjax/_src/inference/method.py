"""A trained network as a method."""

import dataclasses
import functools
import logging
import threading
from collections.abc import Sequence

import cv2
import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from staffjax._src.inference import decisions, devices, probing
from staffjax._src.inference.compiling import compile_program
from staffjax._src.inference.correction.correct import corrected
from staffjax._src.inference.engine import Engine
from staffjax._src.inference.framing import Framing
from staffjax._src.inference.program import Program
from staffjax._src.inference.tiling import Tiler
from staffjax._src.models.architectures import Compact, round_up
from staffjax._src.models.folder import Model
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.result import Result
from staffjax._src.system import pool
from staffjax._src.system.errors import UsageError
from staffjax._src.system.stopwatch import stage

_LOG = logging.getLogger("staffjax")
_LARGEST_TILE = 8192
# An accelerator's batch holds about this many pixels. A CPU takes one tile, to stay in its cache.
_ACCELERATOR_PIXELS = 8e6
# The compact network is narrow and its halo wide, so on a CPU larger tiles pay.
_COMPACT_CPU_TILE = 896
# More of them, or any accelerator, label pages faster than one Python thread can trace them.
_CPU_DEVICES_FOR_ONE_LOCK = 4


def accelerator_batch(tile: int) -> int:
  return max(1, int(_ACCELERATOR_PIXELS / tile**2))


class NetworkMethod:
  """Args:
  tile: Side of a tile's centre, rounded up to the network's stride.
  batch: Tiles for each device at a time.
  on: The devices. By default the local ones.
  device_count: Use only this many of the local devices.
  precision: "float32", "bfloat16" or "auto".
  sparse: Skip cells with no ink. By default on a CPU only.
  """

  def __init__(
    self,
    model: Model,
    *,
    name: str = "model",
    tile: int | None = None,
    batch: int | None = None,
    on: Sequence[jax.Device] = (),
    device_count: int | None = None,
    precision: str = "auto",
    sparse: bool | None = None,
  ) -> None:
    if tile is not None and not 1 <= tile <= _LARGEST_TILE:
      raise UsageError(f"tile is {tile}. Give 1 to {_LARGEST_TILE} pixels, or leave it unset.")
    if batch is not None and batch < 1:
      raise UsageError(f"batch is {batch}. Give 1 or more, or leave it unset.")
    local = (on or devices.for_inference())[:device_count]
    on_cpu = local[0].platform == "cpu"
    shape = model.architecture
    usual = _COMPACT_CPU_TILE if on_cpu and isinstance(shape, Compact) else shape.tile
    size = round_up(tile or usual, shape.stride)
    self.name, self.model = name, model
    self.mesh = devices.data_mesh(local)
    self.tiler = Tiler(size=size, halo=shape.halo, stride=shape.stride)
    self.batch = len(local) * (batch or (1 if on_cpu else accelerator_batch(size)))
    self.program = Program(
      architecture=shape,
      classes=len(model.classes),
      threshold=model.reading.threshold,
      precision=devices.resolve_precision(precision, local[0]),
      sparse=on_cpu if sparse is None else sparse,
    )
    self.fingerprint = f"{model.digest()}-{self.program.precision}"
    few = on_cpu and len(local) <= _CPU_DEVICES_FOR_ONE_LOCK
    self._host: pool.Runner = pool.directly if few else pool.elsewhere
    self._engines: dict[bool, Engine] = {}
    self._lock = threading.Lock()

  def separate(self, page: Page, *, probabilities: bool = False) -> Result:
    shape, reading = self.model.architecture, self.model.reading
    with stage("normalise"):
      pixels = levelled(page, colour=shape.colour)
      classify = None if shape.selectional else lambda part: self._run(part, False, False)[0]
      found = probing.measure(page, pixels, reading, classify, self._host)
      framing = Framing.of(page.shape, found, reading)
      pixels = framing.forward(pixels, 255 if page.bilevel else None)
    if framing.is_identity:
      labels, *planes = self._run(pixels, page.bilevel, probabilities)
    else:
      planes = self._run(pixels, page.bilevel and _two_tone(pixels), True)[1:]

    with stage("stitch"):
      if not framing.is_identity:
        planes = [framing.back(plane) for plane in planes]
        if shape.selectional:
          labels = planes[1] > 255 * reading.threshold[not page.bilevel]
        else:
          labels = decisions.likeliest(page, planes)
      if shape.selectional:
        labels = decisions.rest_as_staff(page, labels.view(bool))
        planes = decisions.with_staff_plane(labels, planes[1]) if probabilities else []
    result = Result(
      labels=labels,
      method=self.name,
      classes=self.model.classes,
      probabilities=np.stack(planes, axis=-1) if probabilities else None,
      _page=page,
      _angle=framing.found.angle,
    )
    if not isinstance(shape, Compact):
      return result  # The papers' methods stay as they were published.
    with stage("trace"):
      return corrected(result, self._host)

  @property
  def batch_pixels(self) -> int:
    return self.batch * self.tiler.size**2

  def engine(self, probabilities: bool = False) -> Engine:
    """Compiles on first use."""
    with self._lock:
      if probabilities not in self._engines:
        program = dataclasses.replace(self.program, probabilities=probabilities)
        side = self.tiler.size + 2 * self.tiler.halo
        compiled = compile_program(program, self.model, self.mesh, self.batch, side)
        weights = jax.device_put(self.model.weights, NamedSharding(self.mesh, PartitionSpec()))
        compute = functools.partial(compiled, weights)
        self._engines[probabilities] = Engine(compute, self.tiler, self.mesh, self.batch)
      return self._engines[probabilities]

  def _run(self, pixels: Pixels, bilevel: bool, probabilities: bool) -> list[Gray]:
    """The labels and, if asked for, each class's probability."""
    classes = 2 if self.model.architecture.selectional else len(self.model.classes)
    blank = (0, 255, *[0] * (classes - 1)) if probabilities else (0,)
    while True:
      batch = self.batch
      try:
        output = self.engine(probabilities).run(pixels, bilevel=bilevel, blank=blank)
        return [np.ascontiguousarray(output[..., index]) for index in range(len(blank))]
      except Exception as error:
        if not devices.is_out_of_memory(error):
          raise
        self._halve(batch, error)

  def _halve(self, batch: int, error: Exception) -> None:
    """For good. All the pages in flight meet the same error, and only the first counts."""
    each = batch // self.mesh.size
    if each == 1:
      raise UsageError(
        f"a device ran out of memory with one tile of {self.tiler.size} pixels. Give a smaller "
        "--tile, or free the device."
      ) from error
    with self._lock:
      if self.batch == batch:
        self.batch, self._engines = each // 2 * self.mesh.size, {}
        _LOG.warning("A device ran out of memory. Going on with --batch=%d.", each // 2)


def _two_tone(pixels: Pixels) -> bool:
  return not cv2.countNonZero(cv2.inRange(pixels.reshape(len(pixels), -1), 1, 254))
