"""Cuts one augmented patch out of a cached page. The generator passed in fixes the result."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.synthesis import scanner
from staffjax._src.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.synthesis.damage import damage_patch
from staffjax._src.synthesis.drawing import Drawing, exact_labels
from staffjax._src.synthesis.warp import Warp, refine
from staffjax._src.training import junctions
from staffjax._src.training.cache import Entry
from staffjax._src.training.recipe import Recipe

Patch = dict[str, np.ndarray]
# Enlarging a drawing further than this would round its corners.
_MOST_ZOOM = 1.25


def cut_patch(rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray] = ()) -> Patch:
  """ "pixels", with a channel axis; their "labels" and "roles"; and whether they are "bilevel"."""
  settings, colour = recipe.patches, recipe.network.colour
  centre = _centre(rng, entry, recipe)
  # Ink alone can be drawn anew, but only if all of it has a label that drawings know.
  redraw = settings.augment and entry.kind == "bilevel" and len(entry.counts) <= len(label.CLASSES)
  redraw = entry.kind == "drawing" or redraw
  coarse = _is_coarse(rng, entry, recipe, redraw)
  warp = _warp(rng, entry, recipe, _MOST_ZOOM if redraw else 2.0, coarse)
  size = settings.size // 2 if coarse else settings.size
  if redraw:
    pixels, labels, bilevel, roles = _redrawn(rng, entry, centre, warp, size, recipe, papers)
  else:
    pixels, labels, bilevel = _scanned(rng, entry, centre, warp, size, recipe)
    roles = junctions.roles(labels, (entry.spacing or 20) * warp.zoom[1])
  truth = cv2.merge([labels, roles])
  if coarse:
    pixels = cv2.resize(pixels, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)
    truth, bilevel = cv2.resize(truth, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST), False

  if settings.augment:
    if not bilevel and chance(rng, 0.06):
      _end_page(rng, pixels, truth[..., 0])
    turn = rng.random()
    if turn < 0.14:
      pixels, truth = (cv2.flip(image, -1 if turn < 0.1 else 1) for image in (pixels, truth))
  labels, roles = cv2.split(truth)
  known = np.arange(256, dtype=np.uint8)
  known[len(recipe.classes) : label.UNLABELLED] = label.SYMBOL
  labels = cv2.LUT(labels, known)
  return {
    "pixels": np.broadcast_to(np.atleast_3d(pixels), (*labels.shape, 3 if colour else 1)),
    "labels": labels,
    "roles": roles,
    "bilevel": np.array(bilevel),
  }


def _is_coarse(rng: Rng, entry: Entry, recipe: Recipe, redraw: bool) -> bool:
  settings = recipe.patches
  if not (settings.augment and settings.spacing and entry.spacing) or settings.size % 2:
    return False
  if entry.spacing < settings.spacing[0]:
    return True
  return redraw and chance(rng, settings.coarse * (0.3 if entry.kind == "bilevel" else 1))


def _end_page(rng: Rng, pixels: Pixels, labels: label.Labels) -> None:
  """A tight crop, in place, with its last column repeated as the tiler does it."""
  inked = np.flatnonzero((labels == label.STAFF).any(axis=0))
  edge = int(rng.integers(len(labels) // 2, len(labels)))
  if len(inked) and inked[-1] < len(labels) - 30:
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
  even = recipe.patches.balanced or recipe.validation.measure == "macro_f1"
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


def _read(entry: Entry, centre: np.ndarray, warp: Warp, size: int) -> tuple[np.ndarray, np.ndarray]:
  """A window of the page, and where in it each pixel of the patch lies."""
  grid = warp.source_grid(size, size) + (centre + (size + 1) % 2 / 2)
  xs, ys = grid[..., 0], grid[..., 1]
  window, top, left = entry.window(int(ys.min()), int(xs.min()), int(ys.max()), int(xs.max()))
  return window, refine(grid - (left, top), size, size)


def _resample(image: np.ndarray, source: np.ndarray, zoom: float, border: int) -> np.ndarray:
  if zoom < 0.7:
    image = cv2.GaussianBlur(image, (0, 0), 0.36 / zoom)
  return cv2.remap(image, source, None, cv2.INTER_LINEAR, borderMode=border)


def _redrawn(
  rng: Rng,
  entry: Entry,
  centre: np.ndarray,
  warp: Warp,
  size: int,
  recipe: Recipe,
  papers: Sequence[Gray],
) -> tuple[Pixels, label.Labels, bool, junctions.Roles]:
  colour = recipe.network.colour
  window, source = _read(entry, centre, warp, size)
  unknown = None
  if entry.kind == "bilevel":
    pixels, known = cv2.split(window)
    # Ink with no label must still be seen.
    drawn = np.where(known == label.UNLABELLED, (pixels < 128) * np.uint8(label.SYMBOL), known)
    window = Drawing.from_labels(drawn, entry.spacing).planes
    if known.max() == label.UNLABELLED:
      unknown = cv2.remap(known, source, None, cv2.INTER_NEAREST) == label.UNLABELLED
  if entry.kind == "bilevel" and warp.zoom[1] > 0.45 and chance(rng, 0.15):
    # The jagged edges of a bilevel picture that was turned or scaled as such.
    planes = cv2.remap(window, source, None, cv2.INTER_NEAREST)
  else:
    planes = _resample(window, source, warp.zoom[1], cv2.BORDER_CONSTANT)
  spacing = (entry.spacing or 20) * warp.zoom[1]
  drawing = Drawing(planes=planes, spacing=spacing, printed=entry.printed)

  level = not warp.degrees
  as_scanned = entry.kind == "bilevel" and warp == Warp()
  share = recipe.patches.bilevel_share ** (0.4 if as_scanned else 2 if spacing < 11 else 1)
  if bilevel := chance(rng, share):
    look = "clean" if chance(rng, 0.8 if level else 0.08) else "bilevel"
  else:
    look = "colour" if colour and chance(rng, 0.9) else "gray"
  pixels, labels = damage_patch(rng, drawing, look, papers)
  if not bilevel and chance(rng, 0.7):
    gray = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) if pixels.ndim == 3 else pixels
    page = Page(pixels=pixels, gray=gray, bilevel=False, negative=False)
    pixels = levelled(page, colour=pixels.ndim == 3)
  if unknown is not None:
    # Scanning anew spreads ink, and what spreads from unknown ink is unknown too.
    near = cv2.dilate(unknown.view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    labels[unknown | (near & (labels >= label.SYMBOL))] = label.UNLABELLED
  # From the undamaged page, where noise does not pass for thin strokes.
  whole = exact_labels(planes)
  return pixels, labels, bilevel, junctions.roles(whole, spacing) * (whole == labels)


def _scanned(
  rng: Rng, entry: Entry, centre: np.ndarray, warp: Warp, size: int, recipe: Recipe
) -> tuple[Pixels, label.Labels, bool]:
  if recipe.validation.measure == "macro_f1":
    # A book's pages lie much alike, and gentler warps leave more steps for learning its hand.
    warp = dataclasses.replace(warp, waves=warp.waves[:1], degrees=warp.degrees / 2)
  window, source = _read(entry, centre, warp, size)
  labels = cv2.remap(
    cv2.extractChannel(window, window.shape[2] - 1),
    source,
    None,
    cv2.INTER_NEAREST,
    borderValue=label.UNLABELLED,
  )
  if window.shape[2] == 2:
    pixels = cv2.extractChannel(window, 0)
  else:
    pixels = cv2.cvtColor(
      window, cv2.COLOR_RGBA2RGB if recipe.network.colour else cv2.COLOR_RGBA2GRAY
    )
  pixels = _resample(pixels, source, warp.zoom[1], cv2.BORDER_REPLICATE)
  if entry.kind == "bilevel":
    return (pixels > 127) * np.uint8(255), labels, True
  return _relit(rng, pixels) if recipe.patches.augment else pixels, labels, False


def _relit(rng: Rng, pixels: Pixels) -> Pixels:
  """The same page under other light, through another camera."""
  channels = np.atleast_3d(pixels).shape[2]
  curve = np.linspace(0, 1, 256)[:, None] ** (
    log_uniform(rng, 0.75, 1.35) * rng.normal(1, 0.05, channels)
  )
  curve = (0.9 + (curve - 0.9) * rng.uniform(0.65, 1.2)) * rng.normal(1, 0.025, channels)
  image = cv2.LUT(pixels, (255 * curve[None]).astype(np.float32))
  light = rng.uniform(0.88, 1.04) + rng.uniform(0, 0.05) * clouds(rng, pixels.shape, 150)
  image *= light if image.ndim == 2 else light[..., None]
  if chance(rng, 0.2):
    image = cv2.GaussianBlur(image, (0, 0), rng.uniform(0.4, 0.9))
  return scanner.sensor(rng, image, noisy=chance(rng, 0.4))
