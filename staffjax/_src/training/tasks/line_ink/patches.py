"""Draws the two networks' patches from named sources of pages."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from staffjax._src.data.patches import overlays, scenes
from staffjax._src.data.patches.bands import cut_bands
from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.crops import Crop, Patch
from staffjax._src.data.patches.targets import Target, targets_of
from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.warp import Warp
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.tasks.line_ink.settings import LAG, Patches, Weights

# The datasets of each source that has any, by the names in `Weights`.
Pools = Mapping[str, Sequence[Sequence[Entry]]]
# A picture is drawn this much too large, so that each use meets the network's blocks differently.
_SLACK = 8
# A scene for bands, in spacings: one staff with a line's room to each side.
_STAFF_SCENE = np.array([8.5, 22.0])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Pages(Corpus):
  """The pages that each of the two networks can learn from."""

  line: Pools
  ink: Pools
  papers: Sequence[Gray] = ()
  derived = ("model_labelled_pages",)

  @property
  def real(self) -> list[Entry]:
    pools = {**self.ink, **self.line}
    return [e for name in ("labelled", "masks") for data in pools.get(name, ()) for e in data]

  def __len__(self) -> int:
    return self._count(*self.line.keys() | self.ink.keys())

  def census(self) -> dict[str, int]:
    return {
      "pages": self._count("labelled"),
      "pages_of_masks": self._count("masks"),
      "generated_pages": self._count("generated", "written", "borrowed", "engraved"),
      "model_labelled_pages": self._count("scans", "boxed"),
      "validation_pages": len(self.validation),
      "papers": len(self.papers),
    }

  def _count(self, *sources: str) -> int:
    pools = {**self.ink, **self.line}
    return sum(len(dataset) for name in sources for dataset in pools.get(name, ()))


def example(pages: Pages, recipe: Recipe, number: int) -> Patch:
  """Each scene comes back `echo` times, with other bands, and shifted, turned and toned."""
  settings = recipe.patches
  latest, turn = divmod(number, settings.echo)
  scene = latest + (settings.echo - 1 - turn) * LAG
  bands, picture = _drawn(pages, settings, recipe.seed, len(recipe.classes), scene)
  rows = slice(turn * settings.bands, (turn + 1) * settings.bands)
  rng = np.random.default_rng([recipe.seed, number, 1])
  top, left = rng.integers(_SLACK, size=2)
  picture = {name: a[top:, left:][: settings.size, : settings.size] for name, a in picture.items()}
  if turn % 2:
    # Never mirrored: that is how show-through is known.
    picture = {name: cv2.flip(array, -1) for name, array in picture.items()}
  tones = 255 * np.linspace(0, 1, 256) ** np.exp(rng.normal(0, 0.1)) * rng.normal(1, 0.02)
  picture["pixels"] = cv2.LUT(picture["pixels"], tones.round().clip(0, 255).astype(np.uint8))
  return picture | {name: array[rows] for name, array in bands.items()}


@functools.lru_cache(maxsize=10 * LAG)
def _drawn(
  pages: Pages, settings: Patches, seed: int, classes: int, number: int
) -> tuple[Patch, Patch]:
  rng = np.random.default_rng([seed, number])
  count, scene = settings.bands * settings.echo, staff_scene(rng, pages, settings)
  bands = cut_bands(rng, scene, count, settings.samples, settings.false_lines)
  return bands, _picture(rng, ink_scene(rng, pages, settings), classes)


def staff_scene(rng: Rng, pages: Pages, settings: Patches) -> scenes.Scene:
  """Mostly around one staff."""
  entry = _entry(rng, pages.line, settings.line)
  warp, coarse = _warp(rng, entry, settings)
  spacing, centre = entry.spacing or 20, _place(rng, entry, settings.junctions, astray=0.07)
  if staves := entry.staff_points():
    middles = np.concatenate([(points[0] + points[-1]) / 2 for points in staves])
    nearest = middles[np.hypot(*(middles - centre).T).argmin()]
    if np.hypot(*(nearest - centre)) < 4 * spacing:
      centre[1] += np.clip(nearest[1] - centre[1], -2.5 * spacing, 2.5 * spacing)
  centre += spacing * rng.uniform(-1, 1, 2) * (4, 0.7)
  height, width = np.ceil(_STAFF_SCENE * spacing * warp.zoom[1]).astype(int).tolist()
  crop = Crop(entry=entry, centre=centre.round(), warp=warp, shape=(height, width))
  as_it_was = entry.kind == "bilevel" and warp == Warp()
  share = settings.bilevel_share ** (0.3 if as_it_was else 2 if coarse else 1)
  scene = _scene(rng, crop, pages, settings, bilevel=chance(rng, share), colour=0.15)
  if not entry.spacing and not scene.bilevel:
    scene = overlays.with_drawn_staves(rng, scene)
  return scenes.enlarged(scene) if coarse else scene


def ink_scene(rng: Rng, pages: Pages, settings: Patches) -> scenes.Scene:
  """Gray or colour, or else bilevel and enlarged."""
  entry = _entry(rng, pages.ink, settings.ink)
  warp, coarse = _warp(rng, entry, settings)
  junctions, astray = (settings.junctions / 2, 0.4) if entry.spacing else (0, 0.8)
  centre = _place(rng, entry, junctions, astray) + rng.uniform(-60, 60, 2)
  side = (settings.size + _SLACK) >> coarse
  crop = Crop(entry=entry, centre=centre.round(), warp=warp, shape=(side, side))
  scene = _scene(rng, crop, pages, settings, bilevel=coarse and chance(rng, 0.15), colour=0.5)
  if entry.spacing or scene.bilevel or not chance(rng, settings.ruled):
    return scenes.enlarged(scene) if coarse else scene
  if "scans" in pages.ink and chance(rng, 0.7):
    other = pick(rng, pick(rng, pages.ink["scans"]))
    crop = dataclasses.replace(crop, entry=other, centre=_place(rng, other, 0, 0), warp=Warp())
    ruled = scenes.as_scanned(rng, crop, reline=False)
    # Under other music, the scene's own ink would pass for show-through.
    if (ruled.labels == label.SYMBOL).mean() < 0.015:
      return overlays.with_real_staves(scene, ruled)
  return overlays.with_drawn_staves(rng, scene)


def _scene(
  rng: Rng, crop: Crop, pages: Pages, settings: Patches, *, bilevel: bool, colour: float
) -> scenes.Scene:
  if not scenes.is_redrawn(crop.entry):
    return scenes.as_scanned(rng, crop, crop.entry.pseudo and chance(rng, settings.relined))
  if bilevel:
    look = "clean" if chance(rng, 0.08 if crop.warp.degrees else 0.8) else "bilevel"
  else:
    look = "colour" if chance(rng, colour) else "gray"
  return scenes.scanned_anew(rng, crop, look, pages.papers)


def _picture(rng: Rng, scene: scenes.Scene, classes: int) -> Patch:
  pixels, targets = scene.pixels, targets_of(scene)
  if not scene.staves:
    # Writing has thin strokes and loops all over. To favour them would keep its show-through.
    targets[targets > Target.SOLID] = Target.SYMBOL
  if chance(rng, 0.06):
    # The page ends, and its last column is repeated as in a tile.
    edge = int(rng.integers(len(targets) // 2, len(targets)))
    pixels[:, edge:], targets[:, edge:] = pixels[:, edge - 1 : edge], Target.UNKNOWN
  rgb = pixels if pixels.ndim == 3 else cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)
  if classes <= label.TEXT:
    return {"pixels": rgb, "targets": targets}
  known = np.arange(256, dtype=np.uint8)
  known[classes : label.UNLABELLED] = label.SYMBOL
  # A teacher's "symbol" may be text.
  labels = cv2.LUT(scene.labels, known) * (targets > 0) * scene.exact
  return {"pixels": rgb, "targets": targets, "labels": labels}


def _entry(rng: Rng, pools: Pools, weights: Weights) -> Entry:
  """A source's datasets count by the square root of their sizes, so that none is drowned."""
  odds = np.array([getattr(weights, name) for name in pools])
  datasets = list(pools.values())[rng.choice(len(odds), p=odds / odds.sum())]
  sizes = np.sqrt([len(dataset) for dataset in datasets])
  return pick(rng, datasets[rng.choice(len(sizes), p=sizes / sizes.sum())])


def _warp(rng: Rng, entry: Entry, settings: Patches) -> tuple[Warp, bool]:
  """And whether it makes a coarse scene."""
  coarse = bool(settings.spacing and entry.spacing) and (
    entry.spacing < settings.spacing[0]
    or (scenes.is_redrawn(entry) and chance(rng, settings.coarse))
  )
  return scenes.draw_warp(rng, entry, settings.spacing, coarse), coarse


def _place(rng: Rng, entry: Entry, junctions: float, astray: float) -> np.ndarray:
  """At a junction, or else on a staff, or with the chance `astray` at a pixel of any label."""
  if len(entry.junctions()) and chance(rng, junctions):
    return pick(rng, entry.junctions()).astype(float)
  anchors = entry.anchors()
  if not chance(rng, astray):
    on_ink = anchors[anchors[:, 0] == (label.STAFF if entry.spacing else label.SYMBOL)]
    anchors = on_ink if len(on_ink) else anchors
  return pick(rng, anchors)[1:].astype(float) if len(anchors) else np.zeros(2)
