"""Cuts one augmented patch for a labeller out of a cached page. `rng` fixes the result."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.crops import Crop, Patch, ink_planes, relit
from staffjax._src.data.patches.relining import relined
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.damage import damage_patch
from staffjax._src.data.synthesis.drawing import Drawing
from staffjax._src.data.synthesis.warp import Warp
from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.pages.staves.staff import Polyline
from staffjax._src.training.recipe import Recipe

# Enlarging a drawing further than this would round its corners.
_MOST_ZOOM = 1.25


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Cutting:
  """A patch before it is enlarged, cropped and flipped.

  Attributes:
    coarse: It was scanned at half size.
    planes: Those of its drawing, if it was scanned anew.
    moved_lines: Where its lines lie, if it was relined.
  """

  crop: Crop
  pixels: Pixels
  labels: label.Labels
  bilevel: bool
  coarse: bool
  planes: np.ndarray | None
  moved_lines: list[Polyline] | None


def cut_patch(
  rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray] = (), at: np.ndarray | None = None
) -> Patch:
  """Square "pixels" with a channel axis, their "labels", and whether they are "bilevel"."""
  size = recipe.patches.size
  return finish(rng, cut(rng, entry, recipe, papers, at, (size, size)), recipe)[0]


def cut(
  rng: Rng,
  entry: Entry,
  recipe: Recipe,
  papers: Sequence[Gray],
  at: np.ndarray | None,
  shape: tuple[int, int],
  balance: bool = False,
) -> Cutting:
  """Shows the place `at`, or one of its own choice. With `balance`, coloured paper turns gray."""
  settings, planes, lines = recipe.patches, None, None
  centre = _centre(rng, entry, recipe) if at is None else at + rng.uniform(-30, 30, 2).round()
  # Ink alone can be drawn anew, but only if all of it has a label that drawings know.
  redraw = settings.augment and entry.kind == "bilevel" and len(entry.counts) <= len(label.CLASSES)
  reline = entry.pseudo and settings.relined > 0 and chance(rng, settings.relined)
  redraw = entry.kind == "drawing" or (redraw and not reline)
  coarse = _is_coarse(rng, entry, recipe, redraw)
  warp = _warp(rng, entry, recipe, _MOST_ZOOM if redraw else 2.0, coarse)
  if not redraw and settings.gentle:
    warp = dataclasses.replace(warp, waves=warp.waves[:1], degrees=warp.degrees / 2)
  crop = Crop(entry=entry, centre=centre, warp=warp, shape=(shape[0] >> coarse, shape[1] >> coarse))
  if redraw:
    pixels, labels, bilevel, planes = _redrawn(rng, crop, recipe, papers, balance)
  else:
    pixels, labels = _scanned(crop, recipe)
    if reline:
      lines = [line for staff in crop.staves() for line in staff.lines]
      pixels, labels, lines = relined(rng, pixels, labels, lines, crop.spacing)
    if bilevel := entry.kind == "bilevel":
      pixels = (pixels > 127) * np.uint8(255)
      labels = _on_ink(labels, pixels) if entry.pseudo else labels
    elif settings.augment:
      pixels = relit(rng, pixels)
  return Cutting(
    crop=crop,
    pixels=pixels,
    labels=labels,
    bilevel=bilevel and not coarse,
    coarse=coarse,
    planes=planes,
    moved_lines=lines,
  )


def finish(rng: Rng, cutting: Cutting, recipe: Recipe) -> tuple[Patch, tuple[int, ...]]:
  """The patch, and the axes along which it was flipped."""
  pixels, labels = cutting.pixels, cutting.labels
  flipped: tuple[int, ...] = ()
  if cutting.coarse:
    pixels = cv2.resize(pixels, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    labels = cv2.resize(labels, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
  if recipe.patches.augment:
    if not cutting.bilevel and chance(rng, 0.06):
      labels = labels.copy()
      _end_page(rng, pixels, labels)
    if (turn := rng.random()) < 0.14:
      flipped = (0, 1) if turn < 0.1 else (1,)
  known = np.arange(256, dtype=np.uint8)
  known[len(recipe.classes) : label.UNLABELLED] = label.SYMBOL
  if recipe.labeller.colour and pixels.ndim == 2:
    pixels = cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)
  return {
    "pixels": np.flip(np.atleast_3d(pixels), flipped),
    "labels": np.flip(cv2.LUT(labels, known), flipped),
    "bilevel": np.array(cutting.bilevel),
  }, flipped


def _on_ink(labels: label.Labels, pixels: Gray) -> label.Labels:
  """Resampled pixels and labels disagree at a few edges."""
  ink = pixels == 0
  return np.where(ink & (labels == label.BACKGROUND), np.uint8(label.UNLABELLED), labels * ink)


def _is_coarse(rng: Rng, entry: Entry, recipe: Recipe, redraw: bool) -> bool:
  settings = recipe.patches
  if not (settings.augment and settings.spacing and entry.spacing) or settings.size % 2:
    return False
  if entry.spacing < settings.spacing[0]:
    return True
  return redraw and chance(rng, settings.coarse * (0.3 if entry.kind == "bilevel" else 1))


def _end_page(rng: Rng, pixels: Pixels, labels: label.Labels) -> None:
  """A tight crop, in place, with its last column repeated as the tiler does it."""
  inked, width = np.flatnonzero((labels == label.STAFF).any(axis=0)), labels.shape[1]
  edge = int(rng.integers(width // 2, width))
  if len(inked) and inked[-1] < width - 30:
    edge = int(inked[-1] + rng.integers(2, 30))
  pixels[:, edge:], labels[:, edge:] = pixels[:, edge - 1 : edge], label.UNLABELLED


def _centre(rng: Rng, entry: Entry, recipe: Recipe) -> np.ndarray:
  """Mostly on the staves, where the hard decisions are."""
  if recipe.patches.junctions and chance(rng, recipe.patches.junctions) and len(entry.junctions()):
    return pick(rng, entry.junctions()) + rng.uniform(-30, 30, 2).round()
  anchors = entry.anchors()
  if not len(anchors):
    return np.zeros(2)
  present = np.flatnonzero(entry.counts)
  even = recipe.patches.balanced or recipe.patches.even_classes
  odds = np.array(entry.counts, float)[present]
  if even:
    # Labels beyond the recipe's classes count as symbol, and share its turn.
    classes = np.where(present < len(recipe.classes), present, label.SYMBOL)
    odds /= np.bincount(classes, odds)[classes]
  elif recipe.patches.augment:
    odds = np.array([1.0, 5, 4, 1])[np.minimum(present, 3)]
  each = len(anchors) // len(present)
  point = anchors[each * rng.choice(len(present), p=odds / odds.sum()) + rng.integers(each), 1:]
  return point if recipe.patches.balanced else point + rng.uniform(-20, 20, 2).round()


def _warp(rng: Rng, entry: Entry, recipe: Recipe, most_zoom: float, coarse: bool) -> Warp:
  settings, zoom = recipe.patches, 1.0
  if settings.spacing and entry.spacing:
    least, greatest = (spacing / entry.spacing for spacing in settings.spacing)
    if coarse:
      zoom = min(1.0, least * rng.uniform(0.55, 1.3))
    elif least <= 1 <= greatest and chance(rng, 0.4 if entry.kind == "bilevel" else 0.25):
      return (
        Warp() if chance(rng, 0.6) or not settings.augment else Warp.draw(rng, 1, entry.spacing)
      )
    else:
      zoom = log_uniform(rng, least, max(least, min(greatest, most_zoom)))
  # Print is often never on paper, and then lies exactly level.
  if not settings.augment or (entry.printed and chance(rng, 0.15)):
    return Warp(zoom=(zoom, zoom))
  warp = Warp.draw(rng, zoom, (entry.spacing or 20) * zoom)
  if entry.printed and chance(rng, 0.55):
    return Warp(zoom=(zoom, zoom), degrees=warp.degrees / 2)
  return warp


def _redrawn(
  rng: Rng, crop: Crop, recipe: Recipe, papers: Sequence[Gray], balance: bool
) -> tuple[Pixels, label.Labels, bool, np.ndarray]:
  entry, warp, spacing = crop.entry, crop.warp, crop.spacing
  window, source = crop.read()
  unknown = None
  if entry.kind == "bilevel":
    known = cv2.extractChannel(window, 1)
    window = ink_planes(window, entry.spacing)
    if known.max() == label.UNLABELLED:
      unknown = cv2.remap(known, source, None, cv2.INTER_NEAREST) == label.UNLABELLED
  if entry.kind == "bilevel" and warp.zoom[1] > 0.45 and chance(rng, 0.15):
    # The jagged edges of a bilevel picture that was turned or scaled as such.
    planes = cv2.remap(window, source, None, cv2.INTER_NEAREST)
  else:
    planes = crop.resample(window, source, cv2.BORDER_CONSTANT)
  drawing = Drawing(planes=planes, spacing=spacing, printed=entry.printed)

  level = not warp.degrees
  as_scanned = entry.kind == "bilevel" and warp == Warp()
  share = recipe.patches.bilevel_share ** (0.4 if as_scanned else 2 if spacing < 11 else 1)
  if bilevel := chance(rng, share):
    look = "clean" if chance(rng, 0.8 if level else 0.08) else "bilevel"
  else:
    look = "colour" if recipe.labeller.colour and chance(rng, 0.45 if balance else 0.9) else "gray"
  pixels, labels = damage_patch(rng, drawing, look, papers)
  if not bilevel and (chance(rng, 0.7) or (balance and look == "colour")):
    page = Page(pixels=pixels, gray=pixels, bilevel=False, negative=False)
    pixels = levelled(page, colour=True, balance=balance)
  if unknown is not None:
    # Scanning anew spreads ink, and what spreads from unknown ink is unknown too.
    near = cv2.dilate(unknown.view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    labels[unknown | (near & (labels >= label.SYMBOL))] = label.UNLABELLED
  return pixels, labels, bilevel, planes


def _scanned(crop: Crop, recipe: Recipe) -> tuple[Pixels, label.Labels]:
  window, source = crop.read()
  known = cv2.extractChannel(window, window.shape[2] - 1)
  labels = cv2.remap(known, source, None, cv2.INTER_NEAREST, borderValue=label.UNLABELLED)
  if window.shape[2] == 2:
    pixels = cv2.extractChannel(window, 0)
  else:
    colour = recipe.labeller.colour
    pixels = cv2.cvtColor(window, cv2.COLOR_RGBA2RGB if colour else cv2.COLOR_RGBA2GRAY)
  return crop.resample(pixels, source, cv2.BORDER_REPLICATE), labels
