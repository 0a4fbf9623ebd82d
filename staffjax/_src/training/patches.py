"""Cuts one augmented patch out of a cached page. The generator passed in fixes the result."""

import dataclasses
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.levels import levelled
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.synthesis import scanner
from staffjax._src.synthesis.chance import Rng, chance, clouds, log_uniform
from staffjax._src.synthesis.damage import damage_patch
from staffjax._src.synthesis.drawing import Drawing
from staffjax._src.synthesis.warp import Warp, refine
from staffjax._src.training.cache import Entry
from staffjax._src.training.recipe import Recipe

Patch = dict[str, np.ndarray]
# Enlarging a drawing further than this would round its corners.
_MOST_ZOOM = 1.25


def cut_patch(rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray] = ()) -> Patch:
  """ "pixels", with a channel axis, their "labels", and whether they are "bilevel"."""
  settings, colour = recipe.patches, recipe.network.colour
  centre = _centre(rng, entry, recipe)
  # Ink alone can be drawn anew, but only if all of it has a label that drawings know.
  redraw = settings.augment and entry.kind == "bilevel" and len(entry.counts) <= len(label.CLASSES)
  if entry.kind == "drawing" or redraw:
    pixels, labels, bilevel = _redrawn(rng, entry, centre, recipe, papers)
  else:
    pixels, labels, bilevel = _scanned(rng, entry, centre, recipe)

  if settings.augment:
    turn = rng.random()
    rows, columns = (-1, -1) if turn < 0.12 else (1, -1) if turn < 0.18 else (1, 1)
    pixels, labels = pixels[::rows, ::columns], labels[::rows, ::columns]
  known = np.arange(256, dtype=np.uint8)
  known[len(recipe.classes) : label.UNLABELLED] = label.SYMBOL
  labels = cv2.LUT(labels, known)
  pixels = np.broadcast_to(np.atleast_3d(pixels), (*labels.shape, 3 if colour else 1))
  return {"pixels": pixels, "labels": labels, "bilevel": np.array(bilevel)}


def _centre(rng: Rng, entry: Entry, recipe: Recipe) -> np.ndarray:
  """Mostly on the staves, where the hard decisions are."""
  anchors = entry.anchors()
  if not len(anchors):
    return np.zeros(2)
  present = np.flatnonzero(entry.counts)
  even = recipe.patches.balanced or recipe.validation.measure == "macro_f1"
  odds = np.ones(len(present)) if even else np.array([1.0, 5, 4, 1])[np.minimum(present, 3)]
  if not recipe.patches.augment and not even:
    odds = np.array(entry.counts, float)[present]
  each = len(anchors) // len(present)
  point = anchors[each * rng.choice(len(present), p=odds / odds.sum()) + rng.integers(each), 1:]
  return point if recipe.patches.balanced else point + rng.uniform(-20, 20, 2).round()


def _warp(rng: Rng, entry: Entry, recipe: Recipe, most_zoom: float) -> Warp:
  settings, zoom = recipe.patches, 1.0
  if settings.spacing and entry.spacing:
    least, greatest = (spacing / entry.spacing for spacing in settings.spacing)
    if least <= 1 <= greatest and chance(rng, 0.4 if entry.kind == "bilevel" else 0.3):
      return (
        Warp() if chance(rng, 0.6) or not settings.augment else Warp.draw(rng, 1, entry.spacing)
      )
    zoom = rng.uniform(least, max(least, min(greatest, most_zoom)))
  if not settings.augment:
    return Warp(zoom=(zoom, zoom))
  return Warp.draw(rng, zoom, (entry.spacing or 20) * zoom)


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
  rng: Rng, entry: Entry, centre: np.ndarray, recipe: Recipe, papers: Sequence[Gray]
) -> tuple[Pixels, label.Labels, bool]:
  warp, colour = _warp(rng, entry, recipe, _MOST_ZOOM), recipe.network.colour
  window, source = _read(entry, centre, warp, recipe.patches.size)
  unknown = None
  if entry.kind == "bilevel":
    known = cv2.extractChannel(window, 1)
    window = Drawing.from_labels(known, entry.spacing).planes
    if known.max() == label.UNLABELLED:
      unknown = cv2.remap(known, source, None, cv2.INTER_NEAREST) == label.UNLABELLED
  if entry.kind == "bilevel" and warp.zoom[1] > 0.45 and chance(rng, 0.15):
    # The jagged edges of a bilevel picture that was turned or scaled as such.
    planes = cv2.remap(window, source, None, cv2.INTER_NEAREST)
  else:
    planes = _resample(window, source, warp.zoom[1], cv2.BORDER_CONSTANT)
  drawing = Drawing(planes=planes, spacing=(entry.spacing or 20) * warp.zoom[1])

  as_scanned = entry.kind == "bilevel" and warp == Warp()
  bilevel = chance(rng, recipe.patches.bilevel_share ** (0.4 if as_scanned else 1))
  if bilevel:
    look = "clean" if chance(rng, 0.8 if warp == Warp() else 0.12) else "bilevel"
  else:
    look = "colour" if colour and chance(rng, 0.9) else "gray"
  pixels, labels = damage_patch(rng, drawing, look, papers)
  if not bilevel:
    if drawing.spacing < 22 and chance(rng, 0.15):
      # What a coarse scan looks like once it is enlarged into the known range.
      coarse = cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
      pixels = cv2.resize(coarse, labels.shape, interpolation=cv2.INTER_CUBIC)
    if chance(rng, 0.7):
      gray = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY) if pixels.ndim == 3 else pixels
      page = Page(pixels=pixels, gray=gray, bilevel=False, negative=False)
      pixels = levelled(page, colour=pixels.ndim == 3)
  if unknown is not None:
    labels[unknown] = label.UNLABELLED
  return pixels, labels, bilevel


def _scanned(
  rng: Rng, entry: Entry, centre: np.ndarray, recipe: Recipe
) -> tuple[Pixels, label.Labels, bool]:
  warp = _warp(rng, entry, recipe, 2.0)
  if recipe.validation.measure == "macro_f1":
    # A book's pages lie much alike, and gentler warps leave more steps for learning its hand.
    warp = dataclasses.replace(warp, waves=warp.waves[:1], degrees=warp.degrees / 2)
  window, source = _read(entry, centre, warp, recipe.patches.size)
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
