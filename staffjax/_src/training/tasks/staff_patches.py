"""Patches for the staff finder and the scale network, which see pages small."""

import dataclasses
import functools
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.clutter import cluttered
from staffjax._src.data.patches.crops import Crop, Patch, ink_planes, relit
from staffjax._src.data.synthesis import deformations, scanner
from staffjax._src.data.synthesis.chance import Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.damage import damage_patch
from staffjax._src.data.synthesis.drawing import Drawing
from staffjax._src.data.synthesis.warp import Warp
from staffjax._src.networks.architectures import Finder, Scale
from staffjax._src.pages.levels import levelled, shade
from staffjax._src.pages.page import Gray, Page
from staffjax._src.pages.staves.maps import staff_maps
from staffjax._src.training.recipe import Recipe


def finder_patch(
  rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray], at: np.ndarray | None = None
) -> Patch:
  """ "pixels", twice as wide as high, and the "maps" that the finder should give."""
  size, (least, greatest) = recipe.patches.size, recipe.patches.spacing
  spacing = rng.triangular(least, (least + greatest) / 2, greatest)
  if not entry.staves():
    # Nothing tells the size of a page with no staves.
    spacing *= log_uniform(rng, 0.6, 2)
  crop = _crop(rng, entry, spacing, (size, 2 * size), at)
  staves = crop.staves()
  maps = staff_maps(staves, size, 2 * size // Finder.block[1], Finder.block[1])
  pixels = cluttered(rng, _picture(rng, crop, papers), maps, staves)
  for axis, odds in enumerate((0.15, 0.35)):
    if chance(rng, odds):
      pixels, maps = np.flip(pixels, axis), np.flip(maps, axis)
  return {"pixels": pixels[..., None], "maps": maps}


def scale_patch(
  rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray], at: np.ndarray | None = None
) -> Patch:
  """ "pixels", and the "angle" and "bin" of their staves; a bin of -1 if none can be measured."""
  spacing = log_uniform(rng, *recipe.patches.spacing)
  crop = _crop(rng, entry, spacing, (Scale.window,) * 2, at)
  turn = pick(rng, (*[0] * 7, 90, rng.uniform(-90, 90), rng.uniform(-90, 90)))
  crop = dataclasses.replace(
    crop, warp=dataclasses.replace(crop.warp, degrees=crop.warp.degrees + turn)
  )
  angle, place, most = 0.0, -1.0, 0.6 * Scale.window
  for staff in crop.staves():
    points = np.array([np.linspace(line[:-1], line[1:], 8) for line in staff.lines])
    seen = (np.abs(points - Scale.window / 2) < 0.45 * Scale.window).all(axis=-1).mean(axis=1)
    steps = points[:, -1] - points[:, 0]
    run = ((steps[..., 0] + 1j * steps[..., 1]) ** 2 / (np.hypot(*steps.T).T + 1e-6) * seen).sum()
    if abs(run) > most:
      own = (staff.spacing or entry.spacing) * crop.warp.zoom[1]
      most, angle = abs(run), np.degrees(np.angle(run)) / 2
      place = Scale.bins_an_octave * np.log2(own / Scale.least)
  return {
    "pixels": _picture(rng, crop, papers)[..., None],
    "angle": np.array((angle + 90) * Scale.angles / 180, np.float32),
    "bin": np.array(place if 0 <= place <= Scale.bins - 1 else -1, np.float32),
  }


def _crop(
  rng: Rng, entry: Entry, spacing: float, shape: tuple[int, int], at: np.ndarray | None
) -> Crop:
  zoom = spacing / (entry.spacing or 20)
  warp = Warp.draw(rng, zoom, spacing)
  if chance(rng, 0.4):
    warp = Warp(zoom=(zoom, zoom), degrees=pick(rng, (0, warp.degrees / 2)))
  size = np.array(entry.shape[::-1])
  inset = np.minimum(0.3 * np.array(shape[::-1]) / zoom, size / 2)
  centre = rng.uniform(inset, size - inset) if at is None else at + rng.uniform(-inset, inset) / 2
  return Crop(entry=entry, centre=centre.round(), warp=warp, shape=shape)


def _picture(rng: Rng, crop: Crop, papers: Sequence[Gray]) -> Gray:
  entry = crop.entry
  if entry.kind == "gray" or (entry.kind == "bilevel" and chance(rng, 0.5)):
    window, source = crop.read()
    border = cv2.BORDER_REPLICATE if entry.kind == "gray" else cv2.BORDER_CONSTANT
    pixels = shade(~np.atleast_3d(crop.resample(~window, source, border))[..., :-1])
    return relit(rng, pixels) if chance(rng, 0.6) else pixels
  if chance(rng, 0.14):
    # A bilevel scan's damage is finer than a pixel of the small picture.
    pixels = damage_patch(rng, _drawing(_doubled(crop)), "bilevel")[0]
    return cv2.resize(pixels, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
  drawing = _drawing(crop)
  if chance(rng, 0.12):
    drawing = deformations.LOCAL["interrupted"](rng, drawing)
  if chance(rng, 0.17):
    ink = functools.reduce(cv2.max, cv2.split(drawing.planes))
    return ~(ink if chance(rng, 0.85) else (ink > rng.uniform(25, 70)) * np.uint8(255))
  sharp = chance(rng, 0.7)
  pixels = scanner.photograph(rng, drawing, colour=False, papers=papers, shrunk=sharp, ends=False)[
    0
  ]
  page = Page(pixels=pixels, gray=pixels, bilevel=False, negative=False)
  return levelled(page, colour=False) if chance(rng, 0.6) else pixels


def _drawing(crop: Crop) -> Drawing:
  window, source = crop.read()
  if crop.entry.kind == "bilevel":
    window = ink_planes(window, crop.entry.spacing)
  planes = crop.resample(window, source, cv2.BORDER_CONSTANT)
  return Drawing(planes=planes, spacing=crop.spacing, printed=crop.entry.printed)


def _doubled(crop: Crop) -> Crop:
  warp, (height, width) = crop.warp, crop.shape
  waves = tuple(dataclasses.replace(wave, length=2 * wave.length) for wave in warp.waves)
  warp = dataclasses.replace(warp, zoom=(2 * warp.zoom[0], 2 * warp.zoom[1]), waves=waves)
  return dataclasses.replace(crop, warp=warp, shape=(2 * height, 2 * width))
