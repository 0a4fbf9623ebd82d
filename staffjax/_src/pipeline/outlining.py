"""Finds where the page lies in a picture, with the outline network."""

import functools
import threading
from collections.abc import Callable, Mapping, Sequence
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
from staffjax._src.pipeline.compiling import compiled, shapes_of


class Outliner:
  """The network on one device, by default the first. Threads may share it."""

  def __init__(self, model: Model, device: jax.Device | None = None) -> None:
    self.model, self._device = model, device or devices.for_inference()[0]
    self._call: Callable[[np.ndarray], jax.Array] | None = None
    self._lock = threading.Lock()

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
    with self._lock:
      if self._call is None:
        function = functools.partial(outline_maps, self.model.architecture)
        weights = jax.device_put(self.model.weights, self._device)
        call = compiled(function, shapes_of([weights, small]), self._device, [self.model])
        self._call = functools.partial(call, weights)
    return where_paper_changes(np.asarray(self._call(small)), small)


@functools.cache
def shipped_outliner(device: jax.Device | None = None) -> Outliner:
  return Outliner(read_model(shipped_folder("outline")), device)


def outline_maps(architecture: Architecture, weights: Mapping[str, Any], small: Any) -> jax.Array:
  from staffjax._src.networks.assembly import assemble

  with devices.products_in("float32"):
    return jax.nn.sigmoid(assemble(architecture, 0, weights)(small[None]))[0]
