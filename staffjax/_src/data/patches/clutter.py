"""What misleads a staff finder, added to its patches: rules, blots, show-through and edges."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Field, Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.paper import letterbox, surround
from staffjax._src.networks.architectures import Finder
from staffjax._src.pages.levels import PAPER
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.staff import Polyline, Staff

_COLUMN = Finder.block[1]


def cluttered(rng: Rng, pixels: Gray, maps: np.ndarray, staves: Sequence[Staff]) -> Gray:
  """The patch with some of these. `maps` lose, in place, what no longer shows."""
  picture = pixels.astype(np.float32)
  for staff in (staff for staff in staves if len(staff.lines) >= 4):
    for spoil, odds in ((_fade_inner_line, 0.05), (_add_rule, 0.09), (_blot, 0.04)):
      if chance(rng, odds):
        spoil(rng, picture, staff.lines)
  if chance(rng, 0.05):
    _flake(rng, picture)
  if staves and chance(rng, 0.1):
    _show_through(rng, picture)
  if chance(rng, 0.12):
    _part_by_gutter(rng, picture, maps, int(rng.uniform(0.25, 0.75) * maps.shape[1]))
  if chance(rng, 0.2):
    outside, desk = pick(rng, (surround, surround, letterbox))(rng, pixels.shape)
    picture += outside * (255 * desk - picture)
    maps *= 1 - outside[:, _COLUMN // 2 :: _COLUMN, None]
  if chance(rng, 0.25):
    _end_picture(rng, picture, maps)
  return picture.clip(0, 255).astype(np.uint8)


def _along(rng: Rng, line: Polyline, shape: tuple[int, ...], width: float) -> Field:
  """From 0 to 1, a band along all of a line or a long part of it."""
  xs, ys = np.arange(shape[1]), np.arange(shape[0], dtype=np.float32)[:, None]
  start = pick(rng, (0, 0, rng.uniform(-0.5, 0.6) * shape[1]))
  heights = np.interp(xs, line[:, 0], line[:, 1], np.inf, np.inf)
  shown = (start <= xs) & (xs < start + shape[1])
  return np.clip(width / 2 + 0.5 - np.abs(ys - heights), 0, 1) * shown


def _without_lines(picture: Field) -> Field:
  return cv2.morphologyEx(picture, cv2.MORPH_CLOSE, np.ones((5, 1), np.uint8))


def _fade_inner_line(rng: Rng, picture: Field, lines: Sequence[Polyline]) -> None:
  band = _along(rng, pick(rng, lines[1:-1]), picture.shape, 3.5)
  picture += band * pick(rng, (1, 1, 0.8)) * (_without_lines(picture) - picture)


def _add_rule(rng: Rng, picture: Field, lines: Sequence[Polyline]) -> None:
  """In the staff's own pen, and out of step with it."""
  outer, inner = pick(rng, (lines[:2], lines[:-3:-1], lines[:-3:-1]))
  depth = (_without_lines(picture) - picture) * _along(rng, inner, picture.shape, 3)
  if len(inked := depth.sum(axis=0)[depth.any(axis=0)]):
    away = pick(rng, (rng.uniform(1.27, 1.75), rng.uniform(1.35, 3), 2))
    band = _along(rng, outer + away * (outer - inner), picture.shape, rng.uniform(1, 1.4))
    picture -= band * np.median(inked) * rng.uniform(0.6, 1.1)


def _blot(rng: Rng, picture: Field, lines: Sequence[Polyline]) -> None:
  """The staff goes on beneath it."""
  index = rng.integers(len(lines[0]))
  (left, top), bottom = lines[0][index] - (0, rng.uniform(0, 8)), lines[-1][index, 1]
  corners = np.rint([(left, top), (left + rng.uniform(12, 42), bottom + rng.uniform(0, 10))])
  cv2.rectangle(picture, *corners.astype(int).tolist(), rng.uniform(0, 70), cv2.FILLED)


def _flake(rng: Rng, picture: Field) -> None:
  """Pieces of line have come off, and specks lie about."""
  height, width = picture.shape
  pieces = rng.random((height // 2, width // int(rng.integers(4, 16))), np.float32)
  gone = cv2.resize(pieces, (width, height), interpolation=cv2.INTER_NEAREST)
  ink = np.quantile(picture, 0.03)
  np.copyto(picture, _without_lines(picture), where=gone < rng.uniform(0.15, 0.45))
  for y, x in rng.integers(picture.shape, size=(rng.integers(300), 2)):
    picture[y, x : x + rng.integers(1, 7)] = ink


def _show_through(rng: Rng, picture: Field) -> None:
  """Thin paper: the other side is as sharp as this one in a small picture, and only paler."""
  back = np.roll(picture[:, ::-1], rng.integers(8, 60), axis=0) / (picture.max() + 1)
  picture *= 1 - rng.uniform(0.15, 0.48) * (1 - cv2.GaussianBlur(back, (0, 0), rng.uniform(0.3, 1)))


def _part_by_gutter(rng: Rng, picture: Field, maps: np.ndarray, left: int) -> None:
  """Two facing pages, whose staves may be nearly in line. The gutter starts at column `left`."""
  width, shift = int(rng.integers(2, 7)), int(rng.normal(0, pick(rng, (3, 3, 20))))
  start, end = left * _COLUMN, (left + width) * _COLUMN
  picture[:, start:end] = np.quantile(picture[:, start:end], 0.8)
  maps[:, left : left + width] = 0
  rows = np.clip(np.arange(len(picture)) + shift, 0, len(picture) - 1)
  picture[:, end:], maps[:, left + width :] = picture[rows, end:], maps[rows, left + width :]
  away = np.abs(np.arange(picture.shape[1]) - rng.uniform(start, end)) / log_uniform(rng, 1, 15)
  picture *= 1 - pick(rng, (0, rng.uniform(0, 0.6), rng.uniform(0, 0.6))) * np.exp(-away)


def _end_picture(rng: Rng, picture: Field, maps: np.ndarray) -> None:
  """The picture's edge, often with a scanner's dark strip, and beyond it paper as in inference."""
  paper = 255 if np.median(picture[::8, ::8]) == 255 else PAPER
  axis, way = int(chance(rng, 0.5)), pick(rng, (1, -1))
  edge = int(rng.integers(0.6 * picture.shape[axis], picture.shape[axis]))
  if axis:
    picture, maps = picture[:, ::way], maps[:, ::way]
    if chance(rng, 0.5):
      # The stubs of the facing page's staves are no staves.
      gutter = max(0, edge // _COLUMN - int(rng.integers(6, 14)))
      _part_by_gutter(rng, picture, maps, gutter)
      maps[:, gutter:] = 0
    picture, maps = picture.T, maps.swapaxes(0, 1)
  else:
    picture, maps = picture[::way], maps[::way]
  strip = pick(rng, (0, 0, 1, 1, 2, 3, int(rng.integers(3, 12))))
  picture[edge - strip : edge] *= rng.uniform(0, 0.8)
  picture[edge:] = paper
  maps[round((edge - strip) / (_COLUMN if axis else 1)) :] = 0
