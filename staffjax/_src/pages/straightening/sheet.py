"""Cuts a page into straight pictures: the whole of it, its systems or its staves."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages.labels import BACKGROUND, SYMBOL, Labels
from staffjax._src.pages.page import Page, Pixels
from staffjax._src.pages.staves import systems
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.staves.systems import System
from staffjax._src.pages.straightening.aspect import Stretch
from staffjax._src.pages.straightening.components import SymbolBox, symbol_boxes
from staffjax._src.pages.straightening.layout import Layout, lay_out
from staffjax._src.pages.straightening.mesh import Mesh, Points, Values, grid
from staffjax._src.pages.straightening.orientation import right_way_up
from staffjax._src.pages.straightening.panels import Panel, divide
from staffjax._src.pages.straightening.resampling import (
  interpolation_for,
  paper_colour,
  resample,
  two_tone,
)
from staffjax._src.pages.straightening.strip import Cut, Strip, StripSettings

# In staff spacings: between the nodes of a mesh; beside a staff; beside a system, for its brace.
_NODES, _BESIDE_STAFF, _BESIDE_SYSTEM = 1.5, 1.5, 3.0
_MOST_NODES = 400
# A page whose staves would move less than this many pixels is not worth the blur of resampling.
_STRAIGHT_ALREADY = 1.0


class Sheet:
  """The geometry of one page. Each part is worked out on first use."""

  def __init__(self, page: Page, labels: Labels, staves: Sequence[Staff]) -> None:
    self._page, self._labels, self._staves = page, labels, staves
    self._stretch = Stretch.of(page)

  @functools.cached_property
  def _layout(self) -> Layout:
    """Of the page with square pixels."""
    labels = self._stretch.labels(self._labels)
    return lay_out(labels, right_way_up(labels, [self._stretch.staff(s) for s in self._staves]))

  @functools.cached_property
  def _panels(self) -> list[Panel]:
    height, width = self._stretch.shape
    places = grid(np.linspace(0, width - 1, 17), np.linspace(0, height - 1, 17))
    edge = np.r_[places[0], places[:, -1], places[-1, ::-1], places[::-1, 0]]
    boxes = np.array([staff.box for staff in self._layout.staves])
    return divide(self._layout.roughly_from_page(edge), boxes)

  @functools.cached_property
  def systems(self) -> list[System]:
    if len(self._staves) < 2:
      return [(0,)] * len(self._staves)
    return [system for p in self._panels if p.staves for system in self._systems_among(p.staves)]

  @functools.cached_property
  def boxes(self) -> list[SymbolBox]:
    staves = right_way_up(self._labels, self._staves) if self._staves else []
    return symbol_boxes(self._labels >= SYMBOL, staves)

  def flat(self) -> Strip:
    page = self._page
    order = tuple(index for system in self.systems for index in system)
    levels = self._levels_if_straight(order) if order else ()
    if levels is None:
      cut = self._whole(order)
    else:
      mesh = Mesh.identity(*self._stretch.shape)
      mesh = dataclasses.replace(mesh, page=self._stretch.to_page(mesh.page))
      cut = Cut(mesh=mesh, staves=order, levels=levels, confidence=self._confidence(order))
      if self._stretch.is_identity:
        return Strip._of(cut, page.pixels.copy(), self._labels)
    if not page.bilevel:
      return self._paint(cut, page.pixels)
    picture = two_tone(resample(page.gray, cut.mesh, 255), page)
    return Strip._of(cut, picture, self._labels)

  def cuts(self, settings: StripSettings) -> list[Cut]:
    groups = self.systems
    if settings.per == "staff":
      groups = [(index,) for system in groups for index in system]
    return [self._cut(members, settings) for members in groups]

  def strips(self, pixels: Pixels, settings: StripSettings) -> list[Strip]:
    """Cut from `pixels`: the page, with or without its lines."""
    return [self._paint(cut, pixels) for cut in self.cuts(settings)]

  def _confidence(self, members: Sequence[int]) -> float:
    return float(min((self._staves[index].confidence for index in members), default=1.0))

  def _to_page(self, x: Values, y: Values, members: Sequence[int] | None = None) -> Points:
    return self._stretch.to_page(self._layout.to_page(x, y, members))

  def _paint(self, cut: Cut, pixels: Pixels) -> Strip:
    page = self._page
    picture = resample(pixels, cut.mesh, paper_colour(page), interpolation_for(page))
    return Strip._of(cut, picture, self._labels)

  def _systems_among(self, members: Sequence[int]) -> list[System]:
    layout = self._layout
    boxes = np.array([layout.staves[index].box for index in members])
    around = systems.SURROUNDINGS * layout.spacing
    corner = boxes[:, [0, 2]].min(axis=0) - around
    # Barlines are thin but long: every column is read, and few rows.
    step = np.array([1, layout.spacing / systems.ROWS_A_SPACING])
    size = np.ceil((boxes[:, [1, 3]].max(axis=0) + around - corner) / step)
    x, y = (_nodes(n, 2 * layout.spacing / unit) for n, unit in zip(size, step, strict=True))
    mesh = Mesh(x=x, y=y, page=self._to_page(corner[0] + x, corner[1] + y * step[1]))
    ink = resample(self._labels, mesh, BACKGROUND, cv2.INTER_NEAREST) != BACKGROUND
    found = systems.find_systems(ink, boxes - corner.repeat(2), layout.spacing)
    return [tuple(members[n] for n in system) for system in found]

  def _levels_if_straight(self, order: Sequence[int]) -> tuple[tuple[float, ...], ...] | None:
    """The lines' levels on the page itself, if flattening would do no more than shift it."""
    levels, shifts = [], []
    for index in order:
      staff = self._layout.staves[index]
      nodes = self._layout.to_page(staff.x, staff.levels, [index])
      levels.append(_rounded(nodes[..., 1].mean(axis=1)))
      shifts.append((nodes - grid(staff.x, staff.levels)).reshape(-1, 2))
    straight = np.ptp(np.concatenate(shifts), axis=0).max() < 2 * _STRAIGHT_ALREADY
    return tuple(levels) if straight else None

  def _whole(self, order: tuple[int, ...]) -> Cut:
    """A canvas that holds all of the page, with its panels side by side."""
    layout, panels = self._layout, self._panels
    step = _NODES * layout.spacing
    levels = {n: layout.staves[n].levels - panel.top for panel in panels for n in panel.staves}
    height = math.ceil(max(panel.bottom - panel.top for panel in panels))
    if len(panels) == 1:
      y = np.unique(
        np.concatenate([_nodes(height, step), *levels.values()]).round(2).clip(0, height)
      )
    else:  # A row for each line of each panel would make the mesh grow quadratically.
      y = _nodes(height, step / 3)
    columns, pages = [], []
    for panel in panels:
      width = panel.right - panel.left
      x = _nodes(math.ceil(width) if panel is panels[-1] else round(width) - 1, step)
      columns.append(x + round(panel.left - panels[0].left))
      pages.append(self._to_page(panel.left + x, panel.top + y))
    return Cut(
      mesh=Mesh(x=np.concatenate(columns), y=y, page=np.concatenate(pages, axis=1)),
      staves=order,
      levels=tuple(_rounded(levels[index]) for index in order),
      confidence=self._confidence(order),
    )

  def _cut(self, members: tuple[int, ...], settings: StripSettings) -> Cut:
    staves = [self._layout.staves[index] for index in members]
    # In a system of several sizes, the size nearest to the page's own gets the spacing.
    spacing = min((s.spacing for s in staves), key=lambda size: abs(size - self._layout.spacing))
    beside = spacing * (_BESIDE_STAFF if len(staves) == 1 else _BESIDE_SYSTEM)
    left, right = min(s.x[0] for s in staves) - beside, max(s.x[-1] for s in staves) + beside
    # One line gets the room of five, so that its strip is as high as the others.
    room = [(settings.margin + 2 * (len(s.levels) == 1)) * spacing for s in staves]
    top = min(s.levels[0] - r for s, r in zip(staves, room, strict=True))
    bottom = max(s.levels[-1] + r for s, r in zip(staves, room, strict=True))
    zoom = settings.height / (bottom - top) if settings.height else settings.spacing / spacing
    x = _nodes(max(1, round((right - left) * zoom) - 1), _NODES * round(spacing * zoom, 6))
    levels = [(staff.levels - top) * zoom for staff in staves]
    last = max(round((bottom - top) * zoom) - 1, math.ceil(max(map(max, levels))))
    last = settings.height - 1 if settings.height else last
    y = np.unique(np.concatenate([[0, last], *levels]).round(2).clip(0, last))
    page = self._to_page(left + x / zoom, top + y / zoom, members)
    # Rounded as the staves file is, so that the file and the picture agree exactly.
    mesh = Mesh(x=x, y=y, page=page.round(2))
    return Cut(
      mesh=mesh,
      staves=members,
      levels=tuple(map(_rounded, levels)),
      confidence=self._confidence(members),
    )


def _nodes(last: float, step: float) -> Values:
  """Whole numbers from 0 to `last`, about `step` apart."""
  return np.unique(np.linspace(0, last, min(math.ceil(last / step), _MOST_NODES) + 1).round())


def _rounded(values: Values) -> tuple[float, ...]:
  return tuple(values.round(2).tolist())
