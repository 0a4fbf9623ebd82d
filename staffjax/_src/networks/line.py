"""The line network: it reads along one staff line, and tells the line from the symbols on it."""

from typing import NamedTuple

import jax.numpy as jnp
from flax import nnx
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.dense import activated, joined, linear, taps
from staffjax._src.networks.products import materialised, moved, narrowed
from staffjax._src.pages.staves.bands import MIDDLE, MIDDLE_ROWS, ROWS, SAMPLES_A_POSITION

# Shades from 0 to 255, as bytes or floats. `samples` is a multiple of 8.
Bands = Float[Array, "batch samples rows"]
_FACE = SAMPLES_A_POSITION * MIDDLE_ROWS
# A band that is darker than this all over lies in solid ink, and not in a shadow.
_DARKEST_PAPER = 70.0


class Heads(NamedTuple):
  """The line network's answer.

  Attributes:
    symbol: For each middle row of each sample, the logit that ink there is symbol and not staff.
    on_line: For each position, the logit that the band follows a staff line there.
    centre: How far below the band's middle that line's centre is, in spacings.
    risk: The logit that `symbol` breaks a stroke there, or leaves line.
  """

  symbol: Float[Array, "batch samples middle_rows"]
  on_line: Float[Array, "batch positions"]
  centre: Float[Array, "batch positions"]
  risk: Float[Array, "batch positions"]


class LineNetwork(nnx.Module):
  """A one-dimensional U-Net of two levels, whose convolutions are written as dense products."""

  def __init__(self, config: LineInk, rngs: nnx.Rngs) -> None:
    fine, coarse, head = config.line_widths
    self.dilations = config.line_dilations
    self.stem = linear(2 * SAMPLES_A_POSITION * len(ROWS), fine, rngs)
    self.down = linear(2 * fine, coarse, rngs)
    self.blocks = nnx.List(linear(3 * coarse, coarse, rngs, gain=0.5) for _ in self.dilations)
    self.up = linear(coarse, 2 * head, rngs, gain=0.7)
    self.skip = linear(fine + _FACE, head, rngs, gain=0.7)
    self.output = linear(head, _FACE + 3, rngs, gain=0.2)

  def __call__(self, bands: Bands, dtype: DTypeLike = jnp.float32) -> Heads:
    batch, samples, _ = bands.shape
    positions = samples // SAMPLES_A_POSITION
    darkness = materialised(lambda bands: narrowed(_darkness(bands), dtype), bands)
    fine = activated(self.stem(moved(_in_windows, darkness)), dtype)
    x = self.down(fine.reshape(batch, positions // 2, -1))
    for block, step in zip(self.blocks, self.dilations, strict=True):
      x += block(taps(activated(x, dtype), step))
    near = joined(fine, moved(lambda d: d[..., MIDDLE].reshape(batch, positions, -1), darkness))
    x = self.up(activated(x, dtype)).reshape(batch, positions, -1) + self.skip(near)
    out = self.output(activated(x, dtype))
    return Heads(
      symbol=2 * out[..., :_FACE].reshape(batch, samples, MIDDLE_ROWS),
      on_line=out[..., -3] + 2,
      centre=0.1 * out[..., -2],
      risk=out[..., -1] - 3,
    )


def _in_windows(bands: Array) -> Array:
  """Each position's samples, with half as many more from each side."""
  half, width = SAMPLES_A_POSITION // 2, SAMPLES_A_POSITION * bands.shape[2]
  staggered = jnp.pad(bands, ((0, 0), (half, half), (0, 0))).reshape(len(bands), -1, width)
  return jnp.concatenate([staggered[:, :-1], staggered[:, 1:]], axis=-1)


def _darkness(bands: Bands) -> Array:
  """The share of the nearby paper's light that each sample takes, centred and scaled."""
  batch, samples, rows = bands.shape
  shades = bands.astype(jnp.float32).reshape(batch, -1, SAMPLES_A_POSITION, rows)
  brightest = jnp.pad(shades.mean(axis=2).max(axis=2), ((0, 0), (2, 2)))
  around = jnp.stack([brightest[:, k : k + shades.shape[1]] for k in range(5)])
  paper = jnp.maximum(around.max(axis=0), _DARKEST_PAPER)
  return (2 - shades * (2.5 / paper)[..., None, None]).reshape(batch, samples, rows)
