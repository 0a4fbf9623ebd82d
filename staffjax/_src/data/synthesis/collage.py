"""Lays a page's staves out anew: between lyrics and tables, cut short, resized and turned."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis import documents, lettering
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.data.synthesis.drawing import RUBRIC, TEXT, Drawing, move_staves, paste, stamp
from staffjax._src.pages.staves.staff import Polyline, Staff


def rearranged(rng: Rng, source: Drawing) -> Drawing:
  """A page of the size of `source`, whose staves must be level and in one column."""
  height, width = source.planes.shape[:2]
  spacing, bands = source.spacing, _bands(source)
  page = Drawing.blank(height, width, spacing)
  tilt = pick(rng, (0, 0, 0, 1.5, 4))
  sung, bookish = pick(rng, (0.1, 0.9)), pick(rng, (0.1, 0.6))
  top = round(spacing)
  while top < height - 8 * spacing:
    if not bands or chance(rng, bookish * 0.6):
      rows = min(round(spacing * rng.uniform(10, 30)), height - top)
      block = documents.any_block(rng, rows, width - round(4 * spacing), spacing)
      stamp(page.planes[..., TEXT], block, top, round(2 * spacing))
      top += rows + round(spacing * rng.uniform(1, 3))
      continue
    band = _interrupted(rng, pick(rng, bands))
    zoom = pick(rng, (1, 1, 1, 1, 1, rng.uniform(0.6, 0.85)))
    band = _turned(band, rng.normal(0, tilt), zoom)
    if top + len(band.planes) > height:
      break
    page = paste(page, band, top, 0)
    top += len(band.planes)
    if chance(rng, sung):
      rows = round(spacing * rng.uniform(2.2, 12))
      stamp(page.planes[..., TEXT], documents.lyrics(rng, rows, width, spacing), top, 0)
      top += rows
  return dataclasses.replace(page, systems=())


def with_ossias(rng: Rng, source: Drawing) -> Drawing:
  """Above most staves stand small ones of a beat to a few bars, as ossias and footnotes do."""
  height, width = source.planes.shape[:2]
  spacing, bands = source.spacing, _bands(source)
  page, top = Drawing.blank(height, width, spacing), 0
  while bands and top + 2 * max(len(band.planes) for band in bands) < height:
    left, rows, zoom = spacing * rng.uniform(1, 30), 0, pick(rng, (1, *rng.uniform(0.55, 0.85, 4)))
    while left < width - 26 * spacing:
      piece = _turned(_excerpt(rng, pick(rng, bands), log_uniform(rng, 4.5, 24)), 0, zoom)
      page, rows = paste(page, piece, top, round(left)), max(rows, len(piece.planes))
      left += piece.planes.shape[1] + spacing * log_uniform(rng, 4, 50)
    band = pick(rng, bands)
    page = paste(page, band, top + rows, 0)
    top += rows + len(band.planes)
  return dataclasses.replace(page, systems=()) if page.staves else source


def with_initials(rng: Rng, source: Drawing) -> Drawing:
  """Large initials part the staves, and often leave only a few notes to one side."""
  height, width = source.planes.shape[:2]
  spacing, bands = source.spacing, _bands(source)
  page, top = Drawing.blank(height, width, spacing), round(spacing)
  while bands and top + len((band := pick(rng, bands)).planes) < height:
    left = round(spacing * rng.uniform(1, 3))
    while (room := (width - left) / spacing - 1) > 3.5:
      piece = _excerpt(rng, band, min(room, pick(rng, (rng.uniform(3.5, 8), rng.uniform(8, 60)))))
      page = paste(page, piece, top, left)
      capital = lettering.initial(rng, len(band.planes) * rng.uniform(0.5, 0.95))
      left += piece.planes.shape[1] + round(spacing * rng.uniform(0.2, 1))
      stamp(page.planes[..., pick(rng, (TEXT, RUBRIC))], capital, top, left)
      left += capital.shape[1] + round(spacing * rng.uniform(0.2, 1))
    top += len(band.planes)
  return dataclasses.replace(page, systems=()) if page.staves else source


def under_video(rng: Rng, source: Drawing) -> Drawing:
  """One staff on a strip at the foot of a video's picture."""
  (height, width), bands = source.planes.shape[:2], _bands(source)
  if not bands:
    return source
  page, band = Drawing.blank(height, width, source.spacing), pick(rng, bands)
  rows = height - len(band.planes)
  scene = sum(clouds(rng, (height, width), source.spacing * size) * size for size in (0.5, 3, 12))
  page.planes[:rows, :, TEXT] = np.clip(rng.uniform(80, 220) + 5 * scene, 0, 255)[:rows]
  return paste(page, band, rows, 0)


def _excerpt(rng: Rng, band: Drawing, spacings: float) -> Drawing:
  """A stretch of the band's staff that is this long, or else all of it."""
  staff = band.staves[0]
  first, last = max(x[0, 0] for x in staff.lines), min(x[-1, 0] for x in staff.lines)
  length = min(spacings * band.spacing, last - first)
  left = max(0, round(first + rng.random() * (last - first - length)))
  right = left + round(length)
  staves = move_staves((_between(staff, left, right - 1),), lambda line: line - (left, 0))
  return dataclasses.replace(band, planes=band.planes[:, left:right], staves=staves)


def _bands(source: Drawing) -> list[Drawing]:
  """Each staff with what stands around it, as far as half way to its neighbours."""
  spans = [(s.lines[0][:, 1].min(), s.lines[-1][:, 1].max()) for s in source.staves]
  bands = []
  for staff, (first, last) in zip(source.staves, spans, strict=True):
    gaps = [max(first - low, high - last) for high, low in spans if high != first]
    room = min([3 * source.spacing, *(gap / 2 for gap in gaps)])
    top, bottom = round(first - room), round(last + room)
    if room > 0.5 * source.spacing and top >= 0 and bottom < len(source.planes):
      staves = move_staves((staff,), lambda line, top=top: line - (0, top))  # type: ignore[misc]
      planes = source.planes[top:bottom]
      bands.append(dataclasses.replace(source, planes=planes, staves=staves, systems=()))
  return bands


def _interrupted(rng: Rng, band: Drawing) -> Drawing:
  """Perhaps with a gap: before a coda, for an initial, or after a short example."""
  staff, spacing = band.staves[0], band.spacing
  left, right = max(x[0, 0] for x in staff.lines), min(x[-1, 0] for x in staff.lines)
  if right - left < 40 * spacing or chance(rng, 0.45):
    return band
  start = pick(rng, (left + spacing * rng.uniform(6, 20), rng.uniform(left, right - 20 * spacing)))
  start = max(start, left + 6 * spacing)
  end = pick(rng, (start + spacing * log_uniform(rng, 2.5, 12), right - spacing * 9, np.inf))
  pieces = [_between(staff, -np.inf, start)]
  if end < right - 6 * spacing:
    pieces.append(_between(staff, end, np.inf))
  else:
    end = band.planes.shape[1]
  planes = band.planes.copy()
  planes[:, round(start) : round(end)] = 0
  if chance(rng, 0.5):
    capital = lettering.initial(rng, len(planes) * rng.uniform(0.5, 0.9))
    stamp(planes[:, round(start) : round(end), pick(rng, (TEXT, RUBRIC))], capital, 2, 2)
  return dataclasses.replace(band, planes=planes, staves=tuple(pieces))


def _between(staff: Staff, left: float, right: float) -> Staff:
  def cut(line: Polyline) -> Polyline:
    xs = np.unique(line[:, 0].clip(left, right))
    return np.stack([xs, np.interp(xs, *line.T)], axis=1)

  return dataclasses.replace(staff, lines=tuple(map(cut, staff.lines)))


def _turned(band: Drawing, degrees: float, zoom: float) -> Drawing:
  if not degrees and zoom == 1:
    return band
  height, width = band.planes.shape[:2]
  matrix = cv2.getRotationMatrix2D((width / 2, height / 2), degrees, zoom)
  taller = round(np.abs(matrix[1, :2]) @ (width, height))
  matrix[1, 2] += (taller - height) / 2
  staves = tuple(
    dataclasses.replace(staff, spacing=staff.spacing * zoom, thickness=staff.thickness * zoom)
    for staff in move_staves(band.staves, lambda line: line @ matrix[:, :2].T + matrix[:, 2])
  )
  planes = cv2.warpAffine(band.planes, matrix, (width, taller))
  return dataclasses.replace(band, planes=planes, staves=staves)
