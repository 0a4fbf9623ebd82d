"""Lays staff lines over real ink that has none, so that both meet on real paper."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.patches.scenes import Scene
from staffjax._src.data.synthesis.chance import Field, Rng, chance, log_uniform, pick
from staffjax._src.data.synthesis.inks import LUMA, Inks, flow
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves, straight_staff
from staffjax._src.pages import labels as label


def with_drawn_staves(rng: Rng, scene: Scene) -> Scene:
  (height, width), spacing = scene.labels.shape, log_uniform(rng, 14, 34)
  cover, count = np.zeros((height, width), np.uint8), pick(rng, (4, 5, 5, 5))
  tops = np.arange(rng.uniform(-2, 2) * spacing, height, (count + rng.uniform(1.5, 4)) * spacing)
  staves = [straight_staff(0, width, top, count, spacing) for top in tops]
  ruled = rule_staves(rng, cover, staves, Ruling.draw(rng, spacing, chance(rng, 0.6)), spacing)
  soft = cv2.GaussianBlur(cover, (0, 0), rng.uniform(0.5, 1.1))
  ink = soft > np.maximum(0.42 * cv2.dilate(soft, np.ones((5, 1), np.uint8)), 48)
  colour = Inks.draw(rng, by_pen=True).colours[0].astype(np.float32)
  taken = soft * flow(rng, cover.shape, spacing) / 255
  light = 1 - (taken[..., None] * colour if scene.pixels.ndim == 3 else taken * (colour @ LUMA))
  lined = _under(scene, light, ink.view(np.uint8))
  return dataclasses.replace(lined, staves=[(s.lines, spacing) for s in ruled], spacing=spacing)


def with_real_staves(scene: Scene, ruled: Scene) -> Scene:
  """With all that is on `ruled`, a gray or colour scene of the same size."""
  pixels = ruled.pixels
  if pixels.ndim != scene.pixels.ndim:
    pixels = cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY if pixels.ndim == 3 else cv2.COLOR_GRAY2RGB)
  paper = np.quantile(pixels[::4, ::4], 0.75, axis=(0, 1)).astype(np.float32)
  lined = _under(scene, pixels / np.maximum(paper, 1), ruled.labels)
  return dataclasses.replace(lined, staves=ruled.staves, spacing=ruled.spacing, exact=ruled.exact)


def _under(scene: Scene, light: Field, labels: label.Labels) -> Scene:
  """The scene seen through a layer that passes this much of the light."""
  merged = np.where(scene.labels == label.BACKGROUND, labels, scene.labels)
  pixels = np.clip(scene.pixels * light, 0, 255).astype(np.uint8)
  return dataclasses.replace(scene, pixels=pixels, labels=merged, whole=merged)
