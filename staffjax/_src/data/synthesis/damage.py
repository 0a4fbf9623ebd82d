"""The whole way from a drawing to a damaged picture, for full pages and for training patches."""

import dataclasses
import pathlib
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.data.datasets.folders import image_files
from staffjax._src.data.synthesis import deformations, scanner
from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.drawing import Drawing
from staffjax._src.data.synthesis.warp import Warp, warp_drawing
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.labels import Labels
from staffjax._src.pages.page import Gray, Page, Pixels
from staffjax._src.system.errors import InputError

LOOKS = ("clean", "bilevel", "gray", "colour")


def damage_patch(
  rng: Rng, drawing: Drawing, look: str, papers: Sequence[Gray] = ()
) -> tuple[Pixels, Labels]:
  """Perhaps deforms the lines, then scans the drawing with one of `LOOKS`."""
  return _scan(rng, drawing if look == "clean" else _deform(rng, drawing), look, papers)


def damage_page(
  rng: Rng, drawing: Drawing, look: str, papers: Sequence[Gray] = (), deformation: str = ""
) -> LabelledPage:
  """Like `damage_patch`, and warps the page. A named `deformation` replaces the random ones."""
  if deformation:
    drawing = deformations.DEFORMATIONS[deformation](rng, drawing)
  elif look != "clean":
    drawing = _deform(rng, drawing)
    if chance(rng, 0.7):
      drawing = warp_drawing(drawing, Warp.draw(rng, 1.0, drawing.spacing))
  pixels, labels = _scan(rng, drawing, look, papers)
  return LabelledPage(page=Page.of(pixels), labels=labels, staves=drawing.staves)


def read_papers(folder: str) -> list[Gray]:
  """Photographs of blank paper; none if `folder` is empty."""
  if not folder:
    return []
  files = image_files(pathlib.Path(folder))
  if not files:
    raise InputError(f"{folder}: no pictures of paper here. Give a folder of blank pages.")
  pages = map(read_page, files)
  return [~page.gray if page.negative else page.gray for page in pages]


def _deform(rng: Rng, drawing: Drawing) -> Drawing:
  if drawing.printed and chance(rng, 0.2):
    drawing = _spread_ink(rng, drawing)
  if chance(rng, 0.1 if drawing.printed else 0.22):
    return pick(rng, list(deformations.LOCAL.values()))(rng, drawing)
  return drawing


def _spread_ink(rng: Rng, drawing: Drawing) -> Drawing:
  """A worn plate or a heavy impression: corners round off, strokes swell and counters close."""
  soft = cv2.GaussianBlur(drawing.planes, (0, 0), drawing.spacing * rng.uniform(0.03, 0.08))
  level = rng.uniform(45, 105)
  table = np.clip((np.arange(256) - level) * 128 / level * 1.3 + 128, 0, 255).astype(np.uint8)
  return dataclasses.replace(drawing, planes=cv2.LUT(soft, table))


def _scan(rng: Rng, drawing: Drawing, look: str, papers: Sequence[Gray]) -> tuple[Pixels, Labels]:
  if look == "clean":
    return scanner.clean_scan(drawing)
  if look == "bilevel":
    return scanner.bilevel_scan(rng, drawing)
  return scanner.photograph(rng, drawing, colour=look == "colour", papers=papers)
