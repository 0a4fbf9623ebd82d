"""Scenes: warped and damaged crops of cached pages, with their labels and staff lines."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.crops import Crop, ink_planes, relit
from staffjax._src.data.patches.relining import relined
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform
from staffjax._src.data.synthesis.damage import damage_patch
from staffjax._src.data.synthesis.drawing import Drawing, exact_labels
from staffjax._src.data.synthesis.mishaps import with_mishaps, with_show_through
from staffjax._src.data.synthesis.scanner import with_hairlines
from staffjax._src.data.synthesis.warp import Warp
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.pages.staves.staff import Polyline

# Enlarging a drawing further than this would round its corners.
_MOST_ZOOM = 1.25


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
  """A part of a page as the networks will meet it.

  Attributes:
    pixels: Levelled, in gray or colour.
    whole: The labels before the scan's noise, which show where the thin strokes are.
    staves: The lines of each staff, and its spacing.
    exact: The labels and staves are complete, and not a model's.
  """

  pixels: Pixels
  labels: label.Labels
  whole: label.Labels
  staves: Sequence[tuple[Sequence[Polyline], float]]
  spacing: float
  bilevel: bool
  exact: bool


def is_redrawn(entry: Entry) -> bool:
  """Ink alone can be scanned anew, if all of it has a label that drawings know."""
  known = len(entry.counts) <= len(label.CLASSES) and not entry.pseudo
  return entry.kind == "drawing" or (entry.kind == "bilevel" and known)


def draw_warp(rng: Rng, entry: Entry, spacings: Sequence[float], coarse: bool) -> Warp:
  """One that brings the page's spacing into this range, or to about half its least if `coarse`."""
  if not entry.spacing:
    zoom = log_uniform(rng, 0.55, 1.4) if spacings and chance(rng, 0.7) else 1.0
  elif not spacings:
    zoom = log_uniform(rng, 0.9, 1.1)
  else:
    least, greatest = (spacing / entry.spacing for spacing in spacings)
    if coarse:
      zoom = min(1.0, least * rng.uniform(0.5, 1.1))
    elif least <= 1 <= greatest and chance(rng, 0.3 if entry.kind == "drawing" else 0.5):
      return Warp() if chance(rng, 0.6) else Warp.draw(rng, 1, entry.spacing)
    else:
      most = _MOST_ZOOM if is_redrawn(entry) else 1.6
      zoom = log_uniform(rng, least, max(least, min(greatest, most)))
  # Print is often never on paper, and then lies exactly level.
  if entry.printed and chance(rng, 0.15):
    return Warp(zoom=(zoom, zoom))
  warp = Warp.draw(rng, zoom, (entry.spacing or 20) * zoom)
  if entry.printed and chance(rng, 0.55):
    return Warp(zoom=(zoom, zoom), degrees=warp.degrees / 2)
  # Steeper pages are turned before a network sees them.
  return dataclasses.replace(warp, degrees=float(np.clip(warp.degrees, -8, 8)))


def scanned_anew(rng: Rng, crop: Crop, look: str, papers: Sequence[Gray]) -> Scene:
  """A drawing, or the ink of a bilevel page, with one of the generator's looks."""
  entry, (window, source) = crop.entry, crop.read()
  unknown = None
  if entry.kind == "bilevel":
    known = cv2.extractChannel(window, 1)
    window = ink_planes(window, entry.spacing)
    if known.max() == label.UNLABELLED:
      unknown = cv2.remap(known, source, None, cv2.INTER_NEAREST) == label.UNLABELLED
  if entry.kind == "bilevel" and crop.warp.zoom[1] > 0.45 and chance(rng, 0.15):
    # The jagged edges of a bilevel picture that was turned or scaled as such.
    planes = cv2.remap(window, source, None, cv2.INTER_NEAREST)
  else:
    planes = crop.resample(window, source, cv2.BORDER_CONSTANT)
  drawing = Drawing(planes=planes, spacing=crop.spacing, printed=entry.printed)
  pixels, labels = damage_patch(rng, drawing, look, papers)
  bilevel = look in ("clean", "bilevel")
  if not bilevel:
    if is_bold(pixels, labels):
      pixels = with_mishaps(rng, pixels, crop.spacing)
    if look == "colour" or chance(rng, 0.75):
      page = Page(pixels=pixels, gray=pixels, bilevel=False, negative=False)
      pixels = levelled(page, colour=True, balance=True)
  if unknown is not None:
    # Scanning anew spreads ink, and what spreads from unknown ink is unknown too.
    near = cv2.dilate(unknown.view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    labels[unknown | (near & (labels >= label.SYMBOL))] = label.UNLABELLED
  return Scene(
    pixels=pixels,
    labels=labels,
    whole=with_hairlines(exact_labels(planes), planes),
    staves=_staves(crop),
    spacing=crop.spacing,
    bilevel=bilevel,
    exact=True,
  )


def as_scanned(rng: Rng, crop: Crop, reline: bool) -> Scene:
  """A real page under other light. With `reline`, its lines are moved under its symbols."""
  entry, (window, source) = crop.entry, crop.read()
  known = cv2.extractChannel(window, window.shape[2] - 1)
  labels = cv2.remap(known, source, None, cv2.INTER_NEAREST, borderValue=label.UNLABELLED)
  if window.shape[2] == 2:
    pixels = cv2.extractChannel(window, 0)
  else:
    pixels = cv2.cvtColor(window, cv2.COLOR_RGBA2RGB if chance(rng, 0.8) else cv2.COLOR_RGBA2GRAY)
  pixels, staves = crop.resample(pixels, source, cv2.BORDER_REPLICATE), _staves(crop)
  if entry.pseudo and entry.kind == "gray":
    labels = _without_specks(labels, pixels, crop.spacing)
  if reline:
    flat = [line for lines, _ in staves for line in lines]
    pixels, labels, moved = relined(rng, pixels, labels, flat, crop.spacing)
    staves = [([moved.pop(0) for _ in lines], spacing) for lines, spacing in staves]
  if bilevel := entry.kind == "bilevel":
    # Resampled pixels and labels disagree at a few edges.
    pixels, ink = (pixels > 127) * np.uint8(255), pixels <= 127
    labels = np.where(ink & (labels == label.BACKGROUND), np.uint8(label.UNLABELLED), labels * ink)
  elif chance(rng, 0.75):
    if chance(rng, 0.2 if entry.spacing else 0.4):
      pixels = with_show_through(rng, pixels, (labels > 0) & (labels < label.UNLABELLED))
    if chance(rng, 0.6) and is_bold(pixels, labels):
      pixels = with_mishaps(rng, pixels, crop.spacing)
    pixels = relit(rng, pixels)
  return Scene(
    pixels=pixels,
    labels=labels,
    whole=labels,
    staves=staves,
    spacing=crop.spacing,
    bilevel=bilevel,
    exact=not entry.pseudo,
  )


def is_bold(pixels: Pixels, labels: label.Labels) -> bool:
  """Whether the symbols stand out enough to stay legible under further damage."""
  symbols = cv2.inRange(labels, label.SYMBOL, label.UNLABELLED - 1)
  paper = cv2.inRange(labels, label.BACKGROUND, label.BACKGROUND)
  green = pixels.ndim - 2
  return cv2.mean(pixels, symbols)[green] < 0.6 * cv2.mean(pixels, paper)[green]


def enlarged(scene: Scene) -> Scene:
  """To twice its size, as a coarse page is before the networks see it."""
  labels, whole = (
    cv2.resize(plane, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
    for plane in (scene.labels, scene.whole)
  )
  return dataclasses.replace(
    scene,
    pixels=cv2.resize(scene.pixels, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC),
    labels=labels,
    whole=whole,
    staves=[([2 * line + 0.5 for line in lines], 2 * spacing) for lines, spacing in scene.staves],
    spacing=2 * scene.spacing,
    bilevel=False,
  )


def _staves(crop: Crop) -> list[tuple[Sequence[Polyline], float]]:
  zoom = crop.warp.zoom[1]
  return [(staff.lines, staff.spacing * zoom or crop.spacing) for staff in crop.staves()]


def _without_specks(labels: label.Labels, pixels: Pixels, spacing: float) -> label.Labels:
  """Small, pale pieces may be show-through that the teacher kept. They must not be taught."""
  symbols = cv2.inRange(labels, label.SYMBOL, label.UNLABELLED - 1)
  count, pieces, stats, _ = cv2.connectedComponentsWithStats(symbols)
  dark = np.atleast_3d(pixels)[..., pixels.ndim - 2] < 110
  solid = np.bincount(pieces[dark], minlength=count) > 2
  doubtful = ~solid & (stats[:, cv2.CC_STAT_WIDTH : cv2.CC_STAT_AREA].max(axis=1) < 0.4 * spacing)
  doubtful[0] = False
  return np.where(doubtful[pieces], np.uint8(label.UNLABELLED), labels)
