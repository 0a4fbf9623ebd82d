"""Finished pages from a generator, and writing them in the plain layout."""

import json
import pathlib
from collections.abc import Sequence

import numpy as np

from staffjax._src.datasets.example import LabelledPage
from staffjax._src.io import png
from staffjax._src.pages.page import Gray
from staffjax._src.staves.json_format import staves_to_json
from staffjax._src.synthesis.damage import damage_page
from staffjax._src.synthesis.generator import Generator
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


def write_labelled(truth: LabelledPage, folder: pathlib.Path, name: str) -> None:
  page = truth.page
  if truth.staves is not None:
    staves = staves_to_json(truth.staves, page.shape[1], page.shape[0])
    write_text(folder / "staves" / f"{name}.json", json.dumps(staves) + "\n")
  with atomic_write(folder / "labels" / f"{name}.png") as file:
    file.write(png.encode_labels(truth.labels))
  with atomic_write(folder / "images" / f"{name}.png") as file:
    file.write(png.encode_mask(page.gray == 0) if page.bilevel else png.encode_pixels(page.pixels))
