"""Finds where the page lies in a picture, with the outline network."""

import functools
import threading
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from staffjax._src.networks.architectures import Architecture, Outline
from staffjax._src.networks.folder import Model
from staffjax._src.pages.levels import unlevelled
from staffjax._src.pages.outline import OutlineMaps, Polygon, decode_outline, thumbnail
from staffjax._src.pages.page import Page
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

  def maps(self, picture: Page) -> OutlineMaps:
    small = thumbnail(unlevelled(picture, colour=True), Outline.side)
    with self._lock:
      if self._call is None:
        function = functools.partial(outline_maps, self.model.architecture)
        weights = jax.device_put(self.model.weights, self._device)
        call = compiled(function, shapes_of([weights, small]), self._device, [self.model])
        self._call = functools.partial(call, weights)
    return np.asarray(self._call(small))


def outline_maps(architecture: Architecture, weights: Mapping[str, Any], small: Any) -> jax.Array:
  from staffjax._src.networks.assembly import assemble

  with devices.products_in("float32"):
    return jax.nn.sigmoid(assemble(architecture, 0, weights)(small[None]))[0]
