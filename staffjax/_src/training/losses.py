"""What each network minimises. Pixels labelled 255 count for nothing."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from staffjax._src.models.compact import GATE_LOGIT, Compact, doubt
from staffjax._src.models.layers import Features, Network, fold, pad_with_paper, trim_to
from staffjax._src.models.perceptron import CELL, Logits, Perceptron
from staffjax._src.pages import labels as label
from staffjax._src.training import junctions
from staffjax._src.training.feed import Batch
from staffjax._src.training.recipe import Loss

Scalar = Float[Array, ""]


def supervised_loss(network: Network, batch: Batch, settings: Loss, dtype: DTypeLike) -> Scalar:
  if isinstance(network, Compact):
    return _compact_loss(network, batch, settings, dtype)
  logits = network(batch["pixels"], dtype).astype(jnp.float32)
  labels = trim_to(batch["labels"], logits.shape[1])
  if logits.shape[-1] == 1:
    losses = optax.sigmoid_binary_cross_entropy(logits[..., 0], labels >= label.SYMBOL)
  else:
    # One-hot, because integer labels compile to a slow scatter on a CPU.
    losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, logits.shape[-1]))
  return _mean(losses, _counted(labels, batch["bilevel"], settings))


def pictures(logits: Features, batch: Batch, settings: Loss) -> tuple[Features, Features, Scalar]:
  """The generator's picture of the symbols and the true one, from -1 to 1, and their L2 loss."""
  labels = batch["labels"]
  counted = _counted(labels, batch["bilevel"], settings)
  real = jnp.where((labels >= label.SYMBOL) & (labels != label.UNLABELLED), 1.0, -1.0)
  made = jnp.where(counted, jnp.tanh(logits[..., 0].astype(jnp.float32) / 2), -1.0)
  squares = jnp.square(made - real)
  if settings.l2_norm:
    l2 = jnp.sqrt(jnp.where(counted, squares, 0).sum((1, 2)) + 1e-6).mean()
  else:
    l2 = _mean(squares, counted)
  return made[..., None], real[..., None], l2


def _counted(labels: Array, bilevel: Array, settings: Loss) -> Array:
  paper = bilevel[:, None, None] & (labels == label.BACKGROUND) & settings.ink_only
  return (labels != label.UNLABELLED) & ~paper


def _mean(losses: Array, counted: Array) -> Scalar:
  return jnp.where(counted, losses, 0).sum() / jnp.maximum(counted.sum(), 1)


def _compact_loss(network: Compact, batch: Batch, settings: Loss, dtype: DTypeLike) -> Scalar:
  """The gate learns from all cells; each perceptron from some of those that it would be shown."""
  pixels, bilevel = batch["pixels"], batch["bilevel"]
  context = network.context(pixels, "SAME", dtype)
  count = context.shape[1] * context.shape[2]

  def by_cell(plane: Array) -> Array:
    return fold(plane[..., None], CELL).reshape(len(pixels), count, CELL * CELL)

  truth, roles = by_cell(batch["labels"]), by_cell(batch["roles"])
  present = jnp.stack([(truth == k).any(-1) for k in range(1, network.classes)], axis=-1)
  known = present | (truth != label.UNLABELLED).all(-1, keepdims=True)
  gate = network.gate.dense(context).reshape(present.shape).astype(jnp.float32)
  # A symbol that the gate overlooks gets no second look.
  stake = jnp.where((roles == junctions.HIDDEN_SPINE).any(-1), settings.hidden_spine_weight, 1.0)
  stakes = jnp.where(present, stake[..., None], 1.0)
  loss = settings.gate_weight * _mean(
    stakes * optax.sigmoid_binary_cross_entropy(gate, present), known
  )

  padded = pad_with_paper(pixels, network.reach)

  def judged(judge: Perceptron, cells: Array) -> tuple[Scalar, Logits, Array]:
    logits = jax.vmap(
      lambda part, features, cells: judge.at(
        judge.views(part[None], network.reach, dtype), features[None], cells
      )
    )(padded, context, cells).astype(jnp.float32)
    labels, own_roles = (_take(plane, cells[..., None]) for plane in (truth, roles))
    return _pixel_losses(logits, labels, own_roles, bilevel, settings).sum(), logits, labels

  labelled = (truth != label.UNLABELLED).any(-1)
  inked = present.any(-1) | (~bilevel[:, None] & (gate.max(-1) > GATE_LOGIT) & labelled)
  mixed = inked & (network.is_mixed(gate) | (present.sum(-1) > 1))
  # On gray patches some cells with one kind of ink must come up too, to teach its edges.
  cells = _choose(inked + mixed * jnp.where(bilevel, 1, 0.6)[:, None], count * settings.cells)
  total, logits, labels = judged(network.cells, cells)
  if network.junctions:
    doubts = doubt(jax.lax.stop_gradient(logits), labels != label.BACKGROUND, bilevel[:, None])
    urgency = jnp.minimum(doubts, -2.5) / 2 - 100 * ~_take(labelled, cells)
    hardest = _take(cells, _choose(urgency, count * settings.junction_cells))
    total = settings.first_look_weight * total + judged(network.junctions, hardest)[0]
  return loss + 2 * total / labels.size


def _choose(priority: Float[Array, "batch cells"], count: float) -> Int[Array, "batch chosen"]:
  """The most urgent cells, by chance among those whose priorities are within 1."""
  size = priority.shape[1]
  # Patches fall anywhere on a page, so one fixed shuffle is as good as a new one each step.
  shuffle = np.random.default_rng(0).permutation(size).astype(np.float32) / size
  return jax.lax.top_k(shuffle + priority, min(size, max(1, round(count))))[1]


def _take(values: Array, cells: Array) -> Array:
  return jnp.take_along_axis(values, cells, axis=1, mode="promise_in_bounds")


def _pixel_losses(
  logits: Logits, truth: Array, roles: Array, bilevel: Array, settings: Loss
) -> Array:
  """Cross-entropy in two factors: ink or paper, and which kind of ink."""
  paper, *kinds = (logits[..., k] for k in range(logits.shape[-1]))
  top = jax.lax.stop_gradient(jnp.max(jnp.stack(kinds), axis=0))
  any_ink = top + jnp.log(sum(jnp.exp(kind - top) for kind in kinds))
  ink = (truth != label.BACKGROUND) & (truth != label.UNLABELLED)
  which = any_ink - sum(jnp.where(truth == k, kind, 0) for k, kind in enumerate(kinds, 1))
  edge = optax.sigmoid_binary_cross_entropy(any_ink - paper, ink)
  open_question = ~bilevel[:, None, None] & (truth != label.UNLABELLED)

  spine, hidden = roles == junctions.SPINE, roles == junctions.HIDDEN_SPINE
  which *= jnp.select(
    [spine, hidden, roles == junctions.GAP],
    [settings.spine_weight, settings.hidden_spine_weight, settings.gap_weight],
    1.0,
  )
  edge *= settings.edge_weight * jnp.where(spine | hidden, settings.spine_weight, 1.0)
  return jnp.where(ink, which, 0) + jnp.where(open_question, edge, 0)
