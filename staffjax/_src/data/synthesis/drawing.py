"""A page as separate layers of ink, before it meets paper and a scanner."""

import dataclasses
from collections.abc import Callable

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.staff import Polyline, Staff

Plane = UInt8[np.ndarray, "height width"]
Planes = UInt8[np.ndarray, "height width 4"]

# A rubric is text in coloured ink.
STAFF, SYMBOL, TEXT, RUBRIC = range(4)
HALF = 127


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Drawing:
  """How much of each pixel each layer covers, 0 to 255.

  Attributes:
    spacing: The usual one on the page.
    systems: Indices into `staves`, for printed music.
    printed: Set by an engraver, not written with a pen.
  """

  planes: Planes
  spacing: float
  staves: tuple[Staff, ...] = ()
  systems: tuple[tuple[int, ...], ...] = ()
  printed: bool = False

  @classmethod
  def blank(cls, height: int, width: int, spacing: float) -> "Drawing":
    return cls(planes=np.zeros((height, width, 4), np.uint8), spacing=spacing)

  @classmethod
  def from_labels(
    cls, labels: label.Labels, spacing: float, staves: tuple[Staff, ...] = ()
  ) -> "Drawing":
    layers = [cv2.inRange(labels, k, k) for k in (label.STAFF, label.SYMBOL, label.TEXT)]
    planes = cv2.merge([*layers, np.zeros_like(labels)])
    return cls(planes=planes, spacing=spacing, staves=staves)


def move_staves(
  staves: tuple[Staff, ...], move: Callable[[Polyline], Polyline]
) -> tuple[Staff, ...]:
  return tuple(dataclasses.replace(s, lines=tuple(map(move, s.lines))) for s in staves)


def stamp(target: np.ndarray, ink: np.ndarray, top: int, left: int) -> None:
  """Lays `ink` over `target` in place, cut off at its edges."""
  y, x = max(top, 0), max(left, 0)
  area = target[y : max(top + ink.shape[0], 0), x : max(left + ink.shape[1], 0)]
  if area.size:
    np.maximum(area, ink[y - top :, x - left :][: area.shape[0], : area.shape[1]], out=area)


def paste(page: Drawing, part: Drawing, top: int, left: int) -> Drawing:
  """`page`, whose planes change in place, with `part` on it."""
  stamp(page.planes, part.planes, top, left)
  moved = move_staves(part.staves, lambda line: line + np.array([left, top]))
  systems = tuple(tuple(len(page.staves) + n for n in system) for system in part.systems)
  return dataclasses.replace(
    page, staves=page.staves + moved, systems=page.systems + systems, printed=part.printed
  )


def exact_labels(planes: Planes) -> label.Labels:
  """A pixel belongs to the top layer that covers half of it."""
  staff, symbol, text, rubric = cv2.split(planes)
  # A line thinner than a pixel covers half of none: its strongest row stands for it.
  peak = cv2.dilate(staff, np.ones((3, 1), np.uint8))
  labels = ((staff > peak // 2) & (staff > 48)).view(np.uint8)
  labels[cv2.max(text, rubric) > HALF] = label.TEXT
  labels[symbol > HALF] = label.SYMBOL
  return labels


def stroke(plane: Plane, points: np.ndarray | list, width: float, closed: bool = False) -> None:
  """An anti-aliased polyline through (x, y) points, in place."""
  fixed = np.round(np.asarray(points) * 16).astype(np.int32)
  cv2.polylines(plane, [fixed], closed, 255, max(1, round(width - 0.5)), cv2.LINE_AA, 4)


def fine_stroke(plane: Plane, xs: np.ndarray, ys: np.ndarray, width: float) -> None:
  """A stroke from left to right with the exact width and edges of a staff line, in place."""
  columns = np.arange(round(xs[0]), max(round(xs[-1]), round(xs[0]) + 1))
  band(plane, columns[0], np.interp(columns, xs, ys), np.full(len(columns), width))


def band(
  plane: Plane, left: int, ys: np.ndarray, widths: np.ndarray, strength: np.ndarray | float = 1.0
) -> None:
  """Inks each column from `left` on, around its row, in place."""
  top = int(ys.min() - widths.max()) - 1
  rows = np.arange(top, int(ys.max() + widths.max()) + 3)[:, None]
  cover = np.minimum(rows + 0.5, ys + widths / 2) - np.maximum(rows - 0.5, ys - widths / 2)
  stamp(plane, (np.clip(cover, 0, 1) * strength * 255).astype(np.uint8), top, left)


def fill(plane: Plane, points: np.ndarray | list, value: int = 255) -> None:
  """An anti-aliased solid polygon, in place."""
  cv2.fillPoly(plane, [np.round(np.asarray(points) * 16).astype(np.int32)], value, cv2.LINE_AA, 4)
