"""From an architecture and named arrays to a network, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flax import nnx

from staffjax._src.models import architectures
from staffjax._src.models.compact import Compact
from staffjax._src.models.layers import Network
from staffjax._src.models.pixel_cnn import PixelCnn
from staffjax._src.models.sae import Sae
from staffjax._src.models.unet import UNet


def build(config: architectures.Architecture, classes: int, rngs: nnx.Rngs) -> Network:
  match config:
    case architectures.Compact():
      return Compact(config, classes, rngs)
    case architectures.Sae():
      return Sae(config, rngs)
    case architectures.UNet():
      return UNet(config, rngs)
    case architectures.PixelCnn():
      return PixelCnn(config, classes, rngs)


def assemble(config: architectures.Architecture, classes: int, weights: Mapping[str, Any]) -> Any:
  """The network in evaluation mode around `weights`, which may be tracers."""
  return fill(outline(config, classes), weights)


def fill(shapes: nnx.Module, weights: Mapping[str, Any]) -> Any:
  graph, state = nnx.split(shapes)
  filled = nnx.map_state(lambda path, variable: variable.replace(weights[_name(path)]), state)
  return nnx.merge(graph, filled)


def outline(config: architectures.Architecture, classes: int) -> Network:
  """The network with shapes in place of arrays."""
  network = nnx.eval_shape(lambda: build(config, classes, nnx.Rngs(0)))
  network.eval()
  return network


def named_arrays(state: nnx.State) -> dict[str, Any]:
  return {_name(path): variable.get_value() for path, variable in nnx.to_flat_state(state)}


def initial_weights(
  config: architectures.Architecture, classes: int, seed: int = 0
) -> dict[str, np.ndarray]:
  state = nnx.state(nnx.jit(lambda: build(config, classes, nnx.Rngs(seed)))())
  return {name: np.asarray(array) for name, array in named_arrays(state).items()}


def _name(path: tuple[Any, ...]) -> str:
  return "/".join(map(str, path))
