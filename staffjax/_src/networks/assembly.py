"""From an architecture and named arrays to a network, and back."""

import zlib
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax.typing import ArrayLike

from staffjax._src.networks import architectures, kinds
from staffjax._src.networks.layers import Network


def build(config: architectures.Architecture, classes: int, rngs: nnx.Rngs) -> Network:
  network = kinds.network_class(config.kind)
  labels = isinstance(config, architectures.Labeller)
  return network(config, classes, rngs) if labels else network(config, rngs)


def assemble(config: architectures.Architecture, classes: int, weights: Mapping[str, Any]) -> Any:
  """The network in evaluation mode around `weights`, which may be tracers."""
  return fill(outline(config, classes), weights)


def fill(shapes: nnx.Module, weights: Mapping[str, Any], seed: ArrayLike = 0) -> Any:
  """Random streams, such as dropout's, are not stored. They start anew from `seed`."""

  def filled(path: tuple[Any, ...], variable: nnx.Variable) -> nnx.Variable:
    if isinstance(variable, nnx.RngKey):
      key = jax.random.fold_in(jax.random.key(zlib.crc32(_name(path).encode()) >> 1), seed)
      return variable.replace(jax.random.split(key, variable.get_value().shape))
    if isinstance(variable, nnx.RngCount):
      return variable.replace(jnp.zeros_like(variable.get_value()))
    return variable.replace(weights[_name(path)])

  graph, state = nnx.split(shapes)
  return nnx.merge(graph, nnx.map_state(filled, state))


def outline(config: architectures.Architecture, classes: int) -> Network:
  """The network with shapes in place of arrays."""
  network = nnx.eval_shape(lambda: build(config, classes, nnx.Rngs(0)))
  network.eval()
  return network


def named_arrays(state: nnx.State) -> dict[str, Any]:
  variables = nnx.to_flat_state(state)
  return {_name(path): v.get_value() for path, v in variables if not isinstance(v, nnx.RngState)}


def initial_weights(
  config: architectures.Architecture, classes: int, seed: int = 0
) -> dict[str, np.ndarray]:
  state = nnx.state(nnx.jit(lambda: build(config, classes, nnx.Rngs(seed)))())
  return {name: np.asarray(array) for name, array in named_arrays(state).items()}


def _name(path: tuple[Any, ...]) -> str:
  """The key of a weight in a model folder, where a cascade's layers keep their first names."""
  name = "/".join(map(str, path))
  if path[0] in ("cells", "junctions"):
    name = name.replace("/near/", "/sight/").replace("/features/", "/advice/")
  return name.removeprefix("cells/")
