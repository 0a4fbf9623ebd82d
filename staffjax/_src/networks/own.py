"""A researcher's own Flax module, dressed as one of the engine's networks."""

import dataclasses

import jax
import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike

from staffjax._src.networks import architectures
from staffjax._src.networks.blocks import trim_to
from staffjax._src.networks.layers import Features, Network, Tiles
from staffjax._src.system.errors import UsageError

_STATED = ("halo", "stride", "colour")


class Own(Network):
  def __init__(self, config: architectures.Own, classes: int, rngs: nnx.Rngs) -> None:
    assert config.builder
    self.halo, self.module = config.halo, config.builder(rngs=rngs)

  def __call__(self, pixels: Tiles, dtype: DTypeLike = jnp.float32) -> Features:
    return self.module(pixels.astype(dtype) / 255)

  def centre(self, tiles: Tiles, dtype: DTypeLike) -> Features:
    return trim_to(self(tiles, dtype), tiles.shape[1] - 2 * self.halo)


def architecture_of(builder: architectures.Builder, classes: int) -> architectures.Own:
  """Reads the module's geometry, and checks that its output is one the engine can read."""
  if isinstance(builder, nnx.Module) or not callable(builder):
    raise UsageError("network takes the class of a module, or a function of rngs that makes one.")
  module = nnx.eval_shape(lambda: builder(rngs=nnx.Rngs(0)))
  stated = {name: getattr(module, name) for name in _STATED if hasattr(module, name)}
  try:
    config = architectures.Own(name=type(module).__name__, builder=builder, **stated)
  except ValueError as error:
    raise UsageError(f"{type(module).__name__}: {error}.") from error
  # So that a tile's side, too, is a multiple of the stride.
  config = dataclasses.replace(config, halo=architectures.round_up(config.halo, config.stride))
  side = architectures.round_up(4 * config.halo + 32, config.stride)
  patches = jax.ShapeDtypeStruct((2, side, side, 3 if config.colour else 1), jnp.float32)
  shape = nnx.eval_shape(lambda module, x: module(x), module, patches).shape
  sides = range(side - 2 * config.halo, side + 1, 2)
  if shape not in [(2, n, n, outputs) for n in sides for outputs in (1, classes)]:
    raise UsageError(
      f"{config.name} turns {patches.shape} into {shape}. It must keep the height and width, and "
      f"give each pixel one logit, for symbol, or one for each of the {classes} classes."
    )
  return dataclasses.replace(config, selectional=shape[-1] == 1)
