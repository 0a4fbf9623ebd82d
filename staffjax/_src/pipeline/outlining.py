"""Finds where the page lies in a picture, with the outline network."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from staffjax._src.networks.architectures import Architecture, Outline
from staffjax._src.networks.folder import Model, read_model, shipped_folder
from staffjax._src.pages.levels import unlevelled
from staffjax._src.pages.outline import (
  OutlineMaps,
  decode_outline,
  inside,
  thumbnail,
  where_paper_changes,
  whole_picture,
  with_music,
)
from staffjax._src.pages.page import Mask, Page, Polygon
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline import devices
from staffjax._src.pipeline.engine import Engine


class Outliner:
  """The network on some devices, by default the local ones. Threads may share it."""

  def __init__(self, model: Model, on: Sequence[jax.Device] = ()) -> None:
    self.model, self.engine = model, Engine({"outline": model}, on or devices.for_inference())

  def outline(self, picture: Page) -> Polygon:
    return decode_outline(self.maps(picture), picture.shape)

  def page_in(self, picture: Page, staves: Sequence[Staff]) -> tuple[Polygon, Mask | None]:
    """The outline in the input's pixels, and the picture's pixels within it, unless all are."""
    whole, cut = whole_picture(picture.shape), picture.cut
    own = cut.outline - picture.origin if cut else self.outline(picture)
    if not np.array_equal(own, whole):
      own = with_music(own, staves, picture.shape)
    on_page = None if np.array_equal(own, whole) else inside(own, picture.shape)
    return own + picture.origin, on_page

  def maps(self, picture: Page) -> OutlineMaps:
    small = thumbnail(unlevelled(picture, colour=True), Outline.side)
    function = functools.partial(outline_maps, self.model.architecture)
    return where_paper_changes(self.engine.apply(function, "outline", small), small)


@functools.cache
def shipped_outliner(*on: jax.Device) -> Outliner:
  return Outliner(read_model(shipped_folder("outline")), on)


def outline_maps(architecture: Architecture, weights: Mapping[str, Any], small: Any) -> jax.Array:
  from staffjax._src.networks.assembly import assemble

  with devices.products_in("float32"):
    return jax.nn.sigmoid(assemble(architecture, 0, weights)(small[None]))[0]
