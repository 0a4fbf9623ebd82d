"""The losses of the line network and the ink network."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.typing import DTypeLike

from staffjax._src.data.patches.targets import Target
from staffjax._src.networks.blocks import fold_bytes
from staffjax._src.networks.ink import BLOCK
from staffjax._src.networks.line import Heads
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.bands import SAMPLES_A_POSITION
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.tasks.line_ink.settings import Loss

Batch = Mapping[str, jax.Array]
Metrics = dict[str, jax.Array]
# Positions at each end of a band that see too little of it to be judged.
_RUN_IN = 3
# Should the ink network take paper in a band for ink, it had best go with the nearest true ink.
_PAPER_WEIGHT = 0.08
# The three small heads beside the labels: on a line, its centre, and the risk.
_HEAD_WEIGHTS = 0.015, 0.03, 0.005
# Samples of line that make a scrap, where they are left in one position.
_SCRAP = 6


def loss(network: Any, batch: Batch, recipe: Recipe, dtype: DTypeLike) -> tuple[jax.Array, Metrics]:
  # A patch's bands lie end to end, as a page's do.
  ribbons = batch["bands"].reshape(len(batch["bands"]), -1, batch["bands"].shape[-1])
  line, metrics = line_loss(network.line(ribbons, dtype), batch, recipe.loss)
  ink = ink_loss(network.ink.in_blocks(batch["pixels"], dtype), batch, recipe.loss)
  return line + recipe.loss.ink_weight * ink, {**metrics, "ink_loss": ink}


def line_loss(heads: Heads, batch: Batch, settings: Loss) -> tuple[jax.Array, Metrics]:
  def by_position(array: jax.Array) -> jax.Array:
    """As (patches, bands, positions, the position's values), without the run-in."""
    return array.reshape(*batch["on_line"].shape, -1)[:, :, _RUN_IN:-_RUN_IN]

  logits, targets = by_position(heads.symbol), by_position(batch["band_targets"])
  on_line = by_position(batch["on_line"])
  symbol = (targets >= Target.SYMBOL) | (targets == Target.BESIDE_SYMBOL)
  weights = _by_target(
    targets,
    {
      Target.PAPER: _PAPER_WEIGHT * on_line,
      Target.BESIDE_LINE: _PAPER_WEIGHT,
      Target.BESIDE_SYMBOL: _PAPER_WEIGHT / 4,
      Target.STAFF: settings.bare_weight,
      Target.GAP: settings.gap_weight,
      Target.SYMBOL: 1.0,
      Target.SOLID: settings.solid_weight,
      Target.SPINE: settings.spine_weight,
      Target.HIDDEN_SPINE: settings.hidden_spine_weight,
      Target.RIM: settings.hidden_spine_weight,
      Target.HIDDEN_RIM: settings.rim_weight,
    },
  )
  labelling = _damped(weights * _cross_entropy(logits, symbol), settings.damping)

  cut = ((targets >= Target.SPINE) & (logits < 0)).any(axis=-1, keepdims=True)
  left = (targets >= Target.STAFF) & ~symbol & (logits > 0)
  harmed = cut | (left.sum(axis=-1, keepdims=True) >= _SCRAP)
  misses = by_position(heads.centre) - by_position(batch["centre"])
  others = (
    _cross_entropy(by_position(heads.on_line), on_line),
    optax.huber_loss(misses * 10, delta=0.2) * on_line,
    _cross_entropy(by_position(heads.risk), harmed),
  )
  total = labelling + sum(w * part.mean() for w, part in zip(_HEAD_WEIGHTS, others, strict=True))
  cuts = cut.mean() * 16 / SAMPLES_A_POSITION
  return total, {"line_loss": labelling, "on_line_loss": others[0].mean(), "cuts_a_spacing": cuts}


def ink_loss(logits: list[jax.Array], batch: Batch, settings: Loss) -> jax.Array:
  """`logits` are in blocks."""

  def in_blocks(name: str) -> jax.Array:
    return fold_bytes(batch[name][..., None], BLOCK)

  targets = in_blocks("targets")
  weights = _by_target(
    targets,
    {
      Target.PAPER: settings.stray_weight,
      Target.BESIDE_LINE: 1.0,
      Target.SOLID: settings.solid_weight,
      Target.SPINE: settings.faint_spine_weight,
      Target.RIM: settings.faint_rim_weight,
    },
  )
  total = _damped(
    weights * _cross_entropy(logits[0], targets >= Target.STAFF), 8 * settings.damping
  )
  if len(logits) == 1:
    return total
  # Which of symbol, text and any further classes it is.
  kinds = jnp.stack([jnp.zeros_like(logits[0]), *logits[1:]])
  wanted = jax.nn.one_hot(in_blocks("labels").astype(int) - label.SYMBOL, len(kinds), axis=0)
  return total + optax.softmax_cross_entropy(kinds, wanted, axis=0).mean()


def _damped(losses: jax.Array, knee: float) -> jax.Array:
  """The mean over patches, in which one that is all but illegible counts only by its logarithm."""
  each = losses.reshape(len(losses), -1).mean(axis=1)
  return (knee * jnp.log1p(each / knee) if knee else each).mean()


def _by_target(targets: jax.Array, weights: Mapping[Target, Any]) -> jax.Array:
  """Each weight holds from its target up to the next that is listed. Below the first it is 0."""
  chosen = jnp.zeros(targets.shape)
  for target, weight in weights.items():
    chosen = jnp.where(targets >= target, weight, chosen)
  return chosen


def _cross_entropy(logits: jax.Array, true: jax.Array) -> jax.Array:
  """Optax's calls log1p, which a CPU does not vectorise."""
  wrongness = jnp.where(true, -logits, logits)
  return jax.nn.relu(wrongness) + jnp.log(1 + jnp.exp(-jnp.abs(wrongness)))
