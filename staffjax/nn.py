"""The networks as ordinary Flax NNX modules, at their published sizes by default.

    model = staffjax.nn.SAE(rngs=nnx.Rngs(0))
    logits = model(images)

Images are floats from 0 (black) to 1 (white), of shape (batch, height, width, channels) and any
height and width. Modules with `colour` take three channels or one, and the others one. Each
states its `halo` and `stride`, for `staffjax.sliding_window`.
"""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from staffjax._src.legacy.training.recipes import COMPACT
from staffjax._src.networks import architectures, assembly, unet
from staffjax._src.networks.companions import companions
from staffjax._src.pipeline.compiling import check_weights
from staffjax._src.pipeline.program import Program
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.errors import UsageError

__all__ = ["SAE", "Compact", "Discriminator", "PixelCNN", "UNet", "pretrained"]


class _Labeller(nnx.Module):
  def _adopt(self, config: architectures.Labeller, network: Any) -> None:
    self.halo, self.colour, self._network = config.halo, config.colour, network
    self.stride = config.reduction if isinstance(config, architectures.UNet) else config.stride

  def __call__(self, images: jax.Array) -> jax.Array:
    """Logits of each pixel."""
    return self._network(self._padded(images))[:, : images.shape[1], : images.shape[2]]

  def _padded(self, images: jax.Array) -> jax.Array:
    images = self._checked(images)
    _, height, width, _ = images.shape
    widths = ((0, 0), (0, -height % self.stride), (0, -width % self.stride), (0, 0))
    return jnp.pad(images, widths, constant_values=1)

  def _checked(self, images: jax.Array) -> jax.Array:
    channels = 3 if self.colour else 1
    floats = jnp.issubdtype(images.dtype, jnp.floating)
    if images.ndim != 4 or images.shape[3] not in (1, channels) or not floats:
      raise UsageError(
        f"{type(self).__name__} takes floats of shape (batch, height, width, {channels}), not "
        f"{images.dtype} of shape {images.shape}."
      )
    return jnp.broadcast_to(images, (*images.shape[:3], channels))


class SAE(_Labeller):
  """The Selectional Auto-Encoder of Gallego and Calvo-Zaragoza. One logit a pixel, for "symbol"."""

  def __init__(
    self,
    *,
    depth: int = 3,
    filters: int = 96,
    kernel: int = 5,
    colour: bool = False,
    rngs: nnx.Rngs,
  ) -> None:
    config = architectures.Sae(depth=depth, filters=filters, kernel=kernel, colour=colour)
    self._adopt(config, assembly.build(config, 2, rngs))

  def encode(self, images: jax.Array) -> jax.Array:
    """The intermediate code, of shape (batch, height / stride, width / stride, filters)."""
    return self._network.encode(self._padded(images))


class UNet(_Labeller):
  """The generator of Konwer et al. One logit a pixel, for "symbol".

  It has batch normalisation, so call `eval()` before inference. Its coarsest layers see past the
  edge of a patch: give it pictures of the size that it was trained on.
  """

  def __init__(
    self,
    *,
    filters: Sequence[int] = (64, 128, 256, 512, 512, 512),
    colour: bool = False,
    rngs: nnx.Rngs,
  ) -> None:
    config = architectures.UNet(filters=tuple(filters), colour=colour, window=4 << len(filters))
    self._adopt(config, assembly.build(config, 2, rngs))


class PixelCNN(_Labeller):
  """The 41×41 window classifier of Calvo-Zaragoza, Vigliensoni and Fujinaga."""

  def __init__(
    self, *, filters: int = 64, classes: int = 3, colour: bool = True, rngs: nnx.Rngs
  ) -> None:
    config = architectures.PixelCnn(filters=filters, colour=colour)
    self._adopt(config, assembly.build(config, classes, rngs))

  def __call__(self, images: jax.Array) -> jax.Array:
    """Logits of background, staff and symbol for each pixel whose window is whole.

    The output is 20 pixels smaller on each side, so one window gives (batch, 1, 1, classes).
    """
    return self._network(self._checked(images))


class Compact(_Labeller):
  """The project's own labeller. Logits of background, staff and symbol for each pixel.

  A new one is the compact network of `manuscript`, which needs no staff finder.
  `pretrained("default")` is the line and ink networks with their finder, whose weights are no
  `nnx.Param`. It measures each image that it is given, so a few labels depend on how a page is
  tiled.
  """

  def __init__(self, *, classes: int = 3, colour: bool = False, rngs: nnx.Rngs) -> None:
    config = dataclasses.replace(COMPACT, colour=colour)
    self._adopt(config, assembly.build(config, classes, rngs))


class Discriminator(nnx.Module):
  """The discriminator of Konwer et al., for pictures of symbols alone that are `patch` square."""

  def __init__(
    self,
    *,
    filters: Sequence[int] = (64, 128, 256, 512),
    hidden: int = 128,
    patch: int = 256,
    rngs: nnx.Rngs,
  ) -> None:
    self.patch, self._network = patch, unet.Discriminator(tuple(filters), hidden, patch, rngs)

  def __call__(self, pictures: jax.Array) -> jax.Array:
    """The logit that each picture is real, of shape (batch,). In the pictures, symbols are 1."""
    if pictures.shape[1:] != (self.patch, self.patch, 1):
      raise UsageError(
        f"this Discriminator takes (batch, {self.patch}, {self.patch}, 1), not {pictures.shape}. "
        "Make one with another patch."
      )
    return self._network(2 * pictures - 1)


def pretrained(name: str | os.PathLike[str]) -> SAE | UNet | PixelCNN | Compact:
  """A shipped model, model folder or workdir as a module, in evaluation mode.

  The module takes images as they are. `staffjax.load` first levels a page and scales it to the
  staff spacing on the model's card.

  Raises:
    StaffjaxError: The name is unknown or no network's, or the model is damaged.
  """
  model = load_model(name)
  check_weights(model)
  kinds: dict[str, Any] = {"sae": SAE, "unet": UNet, "pixel_cnn": PixelCNN}
  config, models = model.labeller, {"labeller": model, **companions(model)}
  module = nnx.eval_shape(lambda: kinds.get(config.kind, Compact)(rngs=nnx.Rngs(0)))
  network = Program.of(model, models["finder"]).module(models)
  module._adopt(config, network)
  module.halo = network.halo
  return module
