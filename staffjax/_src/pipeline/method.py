"""A trained network as a method: measure the page, find its staves, label it."""

import copy
import dataclasses
import functools
import logging
import operator
import threading
import types
from collections.abc import Callable, Sequence
from typing import Any

import cv2
import jax
import numpy as np

from staffjax._src.networks.architectures import Finder, LineInk, round_up
from staffjax._src.networks.companions import companions
from staffjax._src.networks.folder import Model, Reading
from staffjax._src.pages import labels as label
from staffjax._src.pages.doubt.risks import doubt_from_risks
from staffjax._src.pages.levels import levelled, measure_levels, no_levels, shade, unlevelled
from staffjax._src.pages.outline import clear_off_page, lie_on
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.result import MethodResult, dials_text
from staffjax._src.pages.specks import find_specks, speck_label
from staffjax._src.pages.staves.confirming import confirmed
from staffjax._src.pages.staves.decoder import propose_staves
from staffjax._src.pages.staves.fitting import fitted
from staffjax._src.pages.staves.geometry import reading_order
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pages.staves.staff import PLAIN_SPACING, Staff, median_spacing
from staffjax._src.pipeline import decisions, devices
from staffjax._src.pipeline.answers import RISK_BLOCK, Answer
from staffjax._src.pipeline.engine import Engine
from staffjax._src.pipeline.framing import Framing
from staffjax._src.pipeline.outlining import shipped_outliner
from staffjax._src.pipeline.polylines import AlongLine, line_heads, read_along
from staffjax._src.pipeline.program import Program
from staffjax._src.pipeline.scale import Geometry, estimate_geometry
from staffjax._src.system.errors import UsageError
from staffjax._src.system.machine import usable_cores
from staffjax._src.system.stopwatch import stage

_LOG = logging.getLogger("staffjax")
_LARGEST_TILE = 8192
# What an `ink` of 1 adds to the logit of ink.
_INK_LOGITS = 2.0
# An accelerator's batch holds about this many pixels. A CPU takes one tile, to stay in its cache.
# So does a fixed program, whose rounds do not wait for the host.
_ACCELERATOR_PIXELS = 4e6
# Staves and places take many small NumPy calls. More threads than this only fight for the GIL.
_TRACING = threading.Semaphore(3)


class NetworkMethod:
  """A model on its devices, which separates pages.

  Args:
    tile: Side of a tile's centre, rounded up to the network's stride.
    batch: Tiles for each device at a time.
    on: The devices. By default the local ones.
    device_count: Use only this many of the local devices.
    precision: "float32", "bfloat16" or "auto".
    wide: Run the accelerators' form of the program. By default on all but a CPU.
    finder: In place of the one that the model's card names.
    gated: Keep a compact network's staff labels to the lines that the finder sees.
    ink: Above 0 keeps paler marks, and below 0 fewer.
    min_speck: Drop loose specks narrower than this many staff spacings.
    mask_background: On gray and colour pictures, all that is off the page is background.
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
    wide: bool | None = None,
    finder: Model | None = None,
    gated: bool = True,
    ink: float = 0.0,
    min_speck: float = 0.0,
    mask_background: bool = False,
  ) -> None:
    shape = model.labeller
    if tile is not None and not 1 <= tile <= _LARGEST_TILE:
      raise UsageError(f"tile is {tile}. Give 1 to {_LARGEST_TILE} pixels, or leave it unset.")
    if batch is not None and batch < 1:
      raise UsageError(f"batch is {batch}. Give 1 or more, or leave it unset.")
    local = (on or devices.for_inference())[:device_count]
    wide = local[0].platform != "cpu" if wide is None else wide
    size = round_up(tile or shape.tile, shape.stride)
    self.name, self.model, self.labeller = name, model, shape
    self.ink, self.min_speck = _INK_LOGITS * ink, min_speck
    models = {"labeller": model, **companions(model)} | ({"finder": finder} if finder else {})
    self.engine, finds = Engine(models, local), models["finder"].architecture
    assert isinstance(finds, Finder)
    self.program = Program.of(
      model,
      models["finder"],
      gated=gated,
      tile=size,
      batch=batch or 1,
      precision=devices.resolve_precision(precision, local[0], shape.kind),
      wide=wide,
    )
    if wide and not batch and not self.program.fixed:
      batch = max(1, int(_ACCELERATOR_PIXELS / size**2))
      self.program = dataclasses.replace(self.program, batch=batch)
    self._finding = Program(labeller=None, finder=finds, wide=wide)
    digests = [self.engine.models[role].digest() for role in ("labeller", "finder", "scale")]
    # With "auto", a run may span and resume on machines that round differently.
    self.fingerprint = f"{digests[0]}-{digests[1][:4]}{digests[2][:4]}-{precision}"
    # The papers' networks, which no finder guides, stay as published.
    self._outliner = shipped_outliner(*local) if self.program.finder else None
    self._masks = mask_background
    if mask_background and self._outliner:
      self.fingerprint += f"-{self._outliner.model.digest()[:4]}"
    self.fingerprint += dials_text(ink, min_speck)
    self._lock = threading.Lock()

  @property
  def waiting_pages(self) -> int:
    """The pages that should be in flight beyond one for each core, to keep the devices busy."""
    # Any more would only take turns on the cores, and stall the others when they hold the GIL.
    return min(2 * len(self.engine.devices), usable_cores()) if self.program.wide else 1

  @property
  def on_accelerators(self) -> bool:
    return self.engine.devices[0].platform != "cpu"

  @functools.cached_property
  def page_function(self) -> Callable[[Any], jax.Array]:
    from staffjax._src.pipeline.traced.page_function import page_function

    if self.min_speck:
      raise UsageError("page_function cannot drop specks. Load the method without min_speck.")
    return page_function(self.program, self.engine.models, self.ink)

  def separate(self, page: Page, *, probabilities: bool = False) -> MethodResult:
    shape, reading = self.labeller, self.model.reading
    with stage("measure"):
      geometry = estimate_geometry(page.gray, self.engine.votes)
    framing = Framing.of(page.shape, geometry, reading)
    answer = self.answer(page, framing, probabilities or not framing.is_identity)
    with stage("stitch"):
      outputs = answer["outputs"]
      plain = outputs.shape[2] == 1 and outputs.flags.c_contiguous and outputs.flags.writeable
      labels, *planes = [outputs[..., 0]] if plain else cv2.split(outputs)
      if not framing.is_identity:
        planes = [framing.back(plane) for plane in planes]
        if shape.selectional:
          labels = planes[1] > 255 * reading.threshold[not page.bilevel]
        else:
          labels = decisions.likeliest(page, planes)
      if shape.selectional:
        labels = decisions.rest_as_staff(page, labels.view(bool))
        planes = decisions.with_staff_plane(labels, planes[1]) if probabilities else []
    with _TRACING, stage("trace"):
      found, proposals = (
        _decoded(answer, framing) if "maps" in answer else self._find(page, geometry)
      )
      found = fitted(found, labels)
      staves = reading_order(confirmed(found, proposals, labels))
      self.program.settle(labels, planes, staves, found)
      # The decoder follows a lone line better than its track does, and a mended staff has none.
      again = [staff for staff in staves if len(staff.lines) == 1 or staff not in found]
      self._take_lines(page, again, labels, planes)
      outline, on_page = self._outliner.page_in(page, staves) if self._outliner else (None, None)
      cropped = page.cut and np.array_equal(page.cut.region, page.cut.outline)
      if on_page is not None and not page.bilevel and (self._masks or cropped):
        staves = clear_off_page(on_page, labels, planes, staves)
      if on_page is not None and not page.bilevel and "risks" in answer:
        answer["risks"] = _risks_on_page(answer["risks"], framing, on_page)
      if self.min_speck:
        y, x = np.nonzero(find_specks(labels, staves, self.min_speck))
        decisions.relabel(labels, planes, y, x, speck_label(page.bilevel))
      doubt = None
      if "risks" in answer:
        doubt = doubt_from_risks(
          answer["risks"], RISK_BLOCK, framing.to_page, staves, page.shape, labels
        )
    return MethodResult(
      labels=labels,
      method=self.name,
      classes=self.model.classes,
      probabilities=np.stack(planes, axis=-1) if probabilities else None,
      _page=page,
      _angle=geometry.angle,
      _staves=staves,
      _doubt=doubt,
      _outline=outline,
    )

  def _take_lines(
    self, page: Page, staves: Sequence[Staff], labels: label.Labels, planes: Sequence[np.ndarray]
  ) -> None:
    """Labels as staff what the line network takes for it along these staves."""
    for along in self.read_lines(page, staves) if staves and self.reads_lines else ():
      left = (along.symbol < 0) & (labels[along.pixels] == label.SYMBOL)
      decisions.relabel(labels, planes, along.pixels[0][left], along.pixels[1][left], label.STAFF)

  def find_staves(self, page: Page, geometry: Geometry | None = None) -> list[Staff]:
    """By the staff finder alone."""
    return self._find(page, geometry or estimate_geometry(page.gray, self.engine.votes))[0]

  def _find(self, page: Page, geometry: Geometry) -> tuple[list[Staff], list[Staff]]:
    framing = Framing.of(page.shape, geometry, Reading())
    inputs = _inputs(page, framing, colour=True, balance=True)
    return _decoded(self.engine.run(self._finding, *inputs), framing)

  @property
  def reads_lines(self) -> bool:
    """Whether it has a line network, which `read_lines` needs."""
    return isinstance(self.labeller, LineInk)

  def read_lines(self, page: Page, staves: Sequence[Staff]) -> list[AlongLine]:
    """The line network's answer along each line of each of these staves, with no finder."""
    shape = self.labeller
    if not isinstance(shape, LineInk):
      raise UsageError(f"{self.name} has no line network. Name a model of the kind line_ink.")
    heads = functools.partial(line_heads, shape, len(self.model.classes), self.program.precision)
    network = functools.partial(self.engine.apply, heads, "labeller")
    shades = shade(np.atleast_3d(levelled(page, colour=True, balance=True)))
    usual = median_spacing(staves) or PLAIN_SPACING
    lines = [(line, staff.spacing or usual) for staff in staves for line in staff.lines]
    return [read_along(network, shape.reach, shades, *line) for line in lines]

  def answer(self, page: Page, framing: Framing, probabilities: bool) -> Answer:
    """What the page program gives, in the framed page's pixels."""
    with stage("normalise"):
      shape = self.labeller
      pixels, metadata = _inputs(page, framing, colour=shape.colour, balance=shape.balanced)
    metadata["ink"] = np.float32(0 if page.bilevel else self.ink)
    return self._run(pixels, metadata, probabilities)

  def host_side(self, ask: Callable[..., Any]) -> "NetworkMethod":
    """A copy that pickles, and leaves the devices to this one: `ask` must reach `device_side`."""

    def without_devices(owner: Any, path: str) -> Any:
      calls = {n: functools.partial(ask, f"{path}engine.{n}") for n in ("votes", "apply", "run")}
      stripped, model = copy.copy(owner), dataclasses.replace(owner.model, weights={})
      vars(stripped).update(engine=types.SimpleNamespace(**calls), model=model)
      return stripped

    side = without_devices(self, "")
    vars(side).pop("page_function", None)
    side._run, side._lock = functools.partial(ask, "_run"), None
    side._outliner = self._outliner and without_devices(self._outliner, "_outliner.")
    return side

  def device_side(self, call: str, *arguments: Any) -> Any:
    return operator.attrgetter(call)(self)(*arguments)

  def _run(self, pixels: np.ndarray, metadata: dict[str, Any], probabilities: bool) -> Answer:
    while True:
      program, bilevel = self.program, bool(metadata["bilevel"])
      try:
        return self.engine.run(program.for_page(bilevel, probabilities), pixels, metadata)
      except Exception as error:
        if not devices.is_out_of_memory(error):
          raise
        self._halve(program, error)

  def _halve(self, program: Program, error: Exception) -> None:
    """For good. All the pages in flight meet the same error, and only the first counts."""
    if program.batch == 1:
      raise UsageError(
        f"a device ran out of memory with one tile of {program.tile} pixels. Give a smaller "
        "--tile, or free the device."
      ) from error
    with self._lock:
      if self.program == program:
        self.program = dataclasses.replace(program, batch=program.batch // 2)
        _LOG.warning("A device ran out of memory. Going on with --batch=%d.", program.batch // 2)


def _inputs(
  page: Page, framing: Framing, *, colour: bool, balance: bool
) -> tuple[np.ndarray, dict[str, Any]]:
  pixels = unlevelled(page, colour=colour)
  levels = no_levels(1) if page.bilevel else measure_levels(pixels, balance=balance)
  framed = framing.forward(pixels, 255 if page.bilevel else None)
  bilevel = page.bilevel and (
    framing.is_identity or not cv2.countNonZero(cv2.inRange(framed, 1, 254))
  )
  metadata = {"bilevel": np.bool_(bilevel), "levels": levels, "spacing": framing.spacing}
  return np.atleast_3d(framed), metadata | {"ink": np.float32(0)}


def _risks_on_page(risks: np.ndarray, framing: Framing, on_page: Mask) -> np.ndarray:
  """The desk and the book's edges are no places."""
  rows, columns = np.nonzero(risks[..., 0] | risks[..., 1] | risks[..., 2])
  off = ~lie_on(framing.to_page((np.c_[columns, rows] + 0.5) * RISK_BLOCK), on_page)
  kept = risks.copy()
  kept[rows[off], columns[off]] = 0
  return kept


def _decoded(answer: Answer, framing: Framing) -> tuple[list[Staff], list[Staff]]:
  """What `propose_staves` gives, in the page's pixels."""

  def on_page(staff: Staff) -> Staff:
    lines = tuple(map(framing.to_page, staff.lines))
    return dataclasses.replace(staff, lines=lines, spacing=staff.spacing / framing.zoom)

  factor = int(shrink_factor(framing.spacing))
  staves, proposals = propose_staves(answer["maps"], factor, factor * Finder.block[1])
  if framing.is_identity:
    return staves, proposals
  return [*map(on_page, staves)], [*map(on_page, proposals)]
