"""Cuts a page into straight pictures: the whole of it, its systems or its staves."""

import functools
import math
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages.labels import BACKGROUND, Labels
from staffjax._src.pages.page import Page, Pixels
from staffjax._src.staves import systems
from staffjax._src.staves.staff import Staff
from staffjax._src.straightening.layout import Layout, lay_out
from staffjax._src.straightening.mesh import Mesh, Values, grid
from staffjax._src.straightening.orientation import right_way_up
from staffjax._src.straightening.resampling import (
  interpolation_for,
  paper_colour,
  resample,
  two_tone,
)
from staffjax._src.straightening.strip import Cut, Strip, StripSettings

# In staff spacings: between the nodes of a mesh; beside a staff; beside a system, for its brace.
_NODES, _BESIDE_STAFF, _BESIDE_SYSTEM = 1.5, 1.5, 3.0
_MOST_NODES = 400
# A page whose staves would move less than this many pixels is not worth the blur of resampling.
_STRAIGHT_ALREADY = 1.0


class Sheet:
  """The geometry of one page. Each part is worked out on first use."""

  def __init__(self, page: Page, labels: Labels, staves: Sequence[Staff]) -> None:
    self._page, self._labels, self._staves = page, labels, staves

  @functools.cached_property
  def _layout(self) -> Layout:
    return lay_out(self._labels, right_way_up(self._labels, self._staves))

  @functools.cached_property
  def systems(self) -> list[systems.System]:
    if len(self._staves) < 2:
      return [(0,)] * len(self._staves)
    layout = self._layout
    boxes = np.array([staff.box for staff in layout.staves])
    around = systems.SURROUNDINGS * layout.spacing
    corner = boxes[:, [0, 2]].min(axis=0) - around
    # Barlines are thin but long: every column is read, and few rows.
    step = np.array([1, layout.spacing / systems.ROWS_A_SPACING])
    size = np.ceil((boxes[:, [1, 3]].max(axis=0) + around - corner) / step)
    x, y = (_nodes(n, 2 * layout.spacing / unit) for n, unit in zip(size, step, strict=True))
    mesh = Mesh(x=x, y=y, page=layout.to_page(corner[0] + x, corner[1] + y * step[1]))
    ink = resample(self._labels, mesh, BACKGROUND, cv2.INTER_NEAREST) != BACKGROUND
    return systems.find_systems(ink, boxes - corner.repeat(2), layout.spacing)

  def flat(self) -> Strip:
    page = self._page
    if not self._staves:
      return Strip._of(Cut(mesh=Mesh.identity(*page.shape)), page.pixels.copy())
    order = tuple(index for system in self.systems for index in system)
    if (levels := self._levels_if_straight(order)) is not None:
      cut = Cut(mesh=Mesh.identity(*page.shape), staves=order, levels=levels)
      return Strip._of(cut, page.pixels.copy())
    cut = self._whole(order)
    if page.bilevel:
      return Strip._of(cut, two_tone(resample(page.gray, cut.mesh, 255), page))
    return self._paint(cut, page.pixels)

  def cuts(self, settings: StripSettings) -> list[Cut]:
    groups = self.systems
    if settings.per == "staff":
      groups = [(index,) for system in groups for index in system]
    return [self._cut(members, settings) for members in groups]

  def strips(self, pixels: Pixels, settings: StripSettings) -> list[Strip]:
    """Cut from `pixels`: the page, with or without its lines."""
    return [self._paint(cut, pixels) for cut in self.cuts(settings)]

  def _paint(self, cut: Cut, pixels: Pixels) -> Strip:
    page = self._page
    picture = resample(pixels, cut.mesh, paper_colour(page), interpolation_for(page))
    return Strip._of(cut, picture)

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
    """A canvas that holds all of the page."""
    layout, (height, width) = self._layout, self._page.shape
    places = grid(np.linspace(0, width - 1, 17), np.linspace(0, height - 1, 17))
    edge = layout.roughly_from_page(np.r_[places[0], places[-1], places[:, 0], places[:, -1]])
    corner = edge.min(axis=0)
    x, y = (_nodes(math.ceil(side), _NODES * layout.spacing) for side in np.ptp(edge, axis=0))
    levels = [layout.staves[index].levels - corner[1] for index in order]
    y = np.unique(np.concatenate([y, *levels]).round(2).clip(0, y[-1]))
    mesh = Mesh(x=x, y=y, page=layout.to_page(corner[0] + x, corner[1] + y))
    return Cut(mesh=mesh, staves=order, levels=tuple(map(_rounded, levels)))

  def _cut(self, members: tuple[int, ...], settings: StripSettings) -> Cut:
    staves = [self._layout.staves[index] for index in members]
    # In a system of several sizes, the size nearest to the page's own gets the spacing.
    spacing = min((s.spacing for s in staves), key=lambda size: abs(size - self._layout.spacing))
    zoom = settings.spacing / spacing
    beside = spacing * (_BESIDE_STAFF if len(staves) == 1 else _BESIDE_SYSTEM)
    left, right = min(s.x[0] for s in staves) - beside, max(s.x[-1] for s in staves) + beside
    # One line gets the room of five, so that its strip is as high as the others.
    room = [(settings.margin + 2 * (len(s.levels) == 1)) * spacing for s in staves]
    top = min(s.levels[0] - r for s, r in zip(staves, room, strict=True))
    bottom = max(s.levels[-1] + r for s, r in zip(staves, room, strict=True))
    x = _nodes(max(1, round((right - left) * zoom) - 1), _NODES * settings.spacing)
    levels = [(staff.levels - top) * zoom for staff in staves]
    last = max(round((bottom - top) * zoom) - 1, math.ceil(max(map(max, levels))))
    y = np.unique(np.concatenate([[0, last], *levels]).round(2))
    page = self._layout.to_page(left + x / zoom, top + y / zoom, members)
    # Rounded as the staves file is, so that the file and the picture agree exactly.
    mesh = Mesh(x=x, y=y, page=page.round(2))
    return Cut(mesh=mesh, staves=members, levels=tuple(map(_rounded, levels)))


def _nodes(last: float, step: float) -> Values:
  """Whole numbers from 0 to `last`, about `step` apart."""
  return np.unique(np.linspace(0, last, min(math.ceil(last / step), _MOST_NODES) + 1).round())


def _rounded(values: Values) -> tuple[float, ...]:
  return tuple(values.round(2).tolist())
