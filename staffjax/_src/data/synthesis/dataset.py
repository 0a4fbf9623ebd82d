"""Finished pages from a generator, and writing them in the plain layout."""

import dataclasses
import json
import pathlib
from collections.abc import Sequence

import numpy as np

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.synthesis.damage import damage_page
from staffjax._src.data.synthesis.deformations import DEFORMATIONS
from staffjax._src.data.synthesis.drawing import Drawing
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pages.io import png
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.from_points import staves_of_labels
from staffjax._src.pages.staves.json_format import staves_to_json
from staffjax._src.system.arguments import WHOLE, checked, one, text
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.files import atomic_write, write_text


def damaged_page(
  generator: Generator,
  number: int,
  looks: Sequence[str],
  papers: Sequence[Gray] = (),
  deformation: str = "",
) -> LabelledPage:
  """Pages take the `looks` in turn."""
  rng = np.random.default_rng([generator.seed, number, 1])
  return damage_page(rng, generator.draw(number), looks[number % len(looks)], papers, deformation)


@checked(page=one(Example, "a page from open_dataset"), deformation=text, seed=WHOLE)
def deform(page: Example, deformation: str, *, seed: int = 0) -> Example:
  """A labelled page, redrawn in black and white under one of CVC-MUSCIMA's deformations.

  Args:
    page: One with exact labels.
    deformation: A name that `staffjax synth --deformation` takes, such as "kanungo".
    seed: Fixes the result.

  Raises:
    StaffjaxError: The name is unknown or, once the page is read, it has no labelled staff.
  """
  if deformation not in DEFORMATIONS:
    raise UsageError(f"{deformation!r} is no deformation. Choose from {', '.join(DEFORMATIONS)}.")

  def load() -> LabelledPage:
    truth = page.load()
    spacings = [s.spacing for s in truth.staves or staves_of_labels(truth.labels) if s.spacing]
    if truth.from_lines or not spacings:
      where = page.files[0] if page.files else page.name
      raise InputError(f"{where}: no staff pixels are labelled. Give pages with exact labels.")
    drawing = Drawing.from_labels(truth.labels, float(np.median(spacings)))
    return damage_page(np.random.default_rng(seed), drawing, "clean", deformation=deformation)

  variant = f"{page.variant} {deformation} {seed}"
  return dataclasses.replace(page, load=load, subset=deformation, variant=variant)


def write_labelled(truth: LabelledPage, folder: pathlib.Path, name: str) -> None:
  page = truth.page
  if truth.staves is not None:
    staves = staves_to_json(truth.staves, page.shape[1], page.shape[0])
    write_text(folder / "staves" / f"{name}.json", json.dumps(staves) + "\n")
  with atomic_write(folder / "labels" / f"{name}.png") as file:
    file.write(png.encode_labels(truth.labels))
  with atomic_write(folder / "images" / f"{name}.png") as file:
    file.write(png.encode_mask(page.gray == 0) if page.bilevel else png.encode_pixels(page.pixels))
