"""The pages and the recipe of the pixel classifier's studies, at either setting."""

import pathlib
from collections.abc import Sequence

import cv2
import numpy as np

import staffjax
from experiments import study

_SMALL = {
  "patches.generated": 0,
  "patches.size": 72,
  "patches.spacing": "",
  "reading.spacing": "",
  "network.filters": 12,
  "validation.generated": 0,
  "steps": 200,
}


def pages_of(run: study.Study, folders: Sequence[str]) -> list[staffjax.Example]:
  """The small setting scales each page to a staff spacing of 20 pixels, and keeps its middle."""
  pages = [example for folder in folders for example in staffjax.open_dataset(folder)]
  return pages if run.full else [_shrunk(page) for page in pages]


def fit(
  run: study.Study,
  pages: study.Pages,
  val: study.Pages,
  init: pathlib.Path | None = None,
  **changes: object,
) -> pathlib.Path:
  """The paper validates on other pixels of the pages that it trains on, so `val` may be those."""
  recipe, config = ("pixel_cnn", {}) if run.full else ("pixel_cnn_narrow", _SMALL)
  return run.fit(recipe, {**config, **changes}, pages, init, val).model


def _shrunk(page: staffjax.Example) -> staffjax.Example:
  image, labels = page.read()
  spacings = [staff.spacing for staff in staffjax.remove_staff(image).staves if staff.spacing]
  zoom = 20 / float(np.median(spacings or [20]))
  image = cv2.resize(image, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
  labels = cv2.resize(labels, image.shape[1::-1], interpolation=cv2.INTER_NEAREST_EXACT)
  middle = tuple(slice(max(0, n // 2 - 380), n // 2 + 380) for n in labels.shape)
  return staffjax.Example.of(page.name, image[middle], labels[middle])
