"""A cascade's loss. Its gate learns from all cells, and each stage from some that it would see."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int

from staffjax._src.data.patches import junctions
from staffjax._src.legacy.cascade import GATE_LOGIT, Cascade
from staffjax._src.legacy.compact import Compact
from staffjax._src.legacy.line_weight import EVERY
from staffjax._src.legacy.perceptron import CELL, Answer, Logits, Perceptron, Scene
from staffjax._src.legacy.request import Guide
from staffjax._src.legacy.routing import ambiguity
from staffjax._src.legacy.training.settings import CellLoss
from staffjax._src.networks.blocks import fold, pad_with_paper
from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.maps import NO_LINE
from staffjax._src.training.task import Batch
from staffjax._src.training.tasks.labeller import Scalar, masked_mean

Chosen = Int[Array, "batch chosen"]
# A stage's answer for the chosen cells of each patch.
Ask = Callable[[Perceptron, Chosen], Answer]
_RISK_WEIGHT = 0.25


def cascade_loss(network: Cascade, batch: Batch, settings: CellLoss, dtype: DTypeLike) -> Scalar:
  pixels, bilevel, halo = batch["pixels"], batch["bilevel"], network.halo
  padded = jnp.pad(pixels, ((0, 0), (halo, halo), (halo, halo), (0, 0)), "edge")
  margins = ((0, 0), *[(halo // CELL,) * 2] * 2)
  around = jnp.pad(batch["offsets"], margins, constant_values=NO_LINE)
  guide = Guide(batch["offsets"], batch["spacing"], around[..., EVERY // 2 :: EVERY])
  scene, gate, _ = network.read(padded, bilevel, guide, dtype)
  truth, roles = _by_cell(batch["labels"]), _by_cell(batch["roles"])
  gate, gray = gate.reshape(truth.shape[:2]), ~bilevel[:, None]
  present = _present(truth, network.classes)
  inked, labelled = present.any(-1), (truth != label.UNLABELLED).any(-1)
  # A stroke that the gate overlooks gets no second look.
  stakes = jnp.where(inked, 1 + 3 * (roles != junctions.PLAIN).any(-1), 1)
  known = gray & (inked | (truth != label.UNLABELLED).all(-1))
  loss = masked_mean(stakes * _cross_entropy(gate, inked), known)

  on_line = guide.on_line(None).reshape(gate.shape)
  asked = jnp.where(
    gray, inked | (labelled & (gate > GATE_LOGIT)), inked & (on_line | (network.classes > 3))
  )
  # Near the ends of a patch, the widest window sees only padding.
  columns = np.arange(gate.shape[1]) % scene.grid[2]
  inner = np.minimum(columns, scene.grid[2] - 1 - columns) >= min(6, scene.grid[2] // 8)
  # Most cells on a line hold bare line, which is soon learned.
  symbol = present[..., 1:].any(-1)
  priority = asked * (1 + 0.35 * symbol + 0.5 * (symbol & on_line)) * inner
  ask = functools.partial(_ask, scene)
  stages = network.cells, network.junctions
  return settings.gate_weight * loss + _stage_losses(stages, ask, priority, batch, settings)


def compact_loss(network: Compact, batch: Batch, settings: CellLoss, dtype: DTypeLike) -> Scalar:
  pixels, bilevel = batch["pixels"], batch["bilevel"]
  context = network.context(pixels, 0, dtype)
  truth, roles = _by_cell(batch["labels"]), _by_cell(batch["roles"])
  present = _present(truth, network.classes)
  known = present | (truth != label.UNLABELLED).all(-1, keepdims=True)
  gate = network.gate.dense(context).reshape(present.shape).astype(jnp.float32)
  stake = jnp.where((roles == junctions.HIDDEN_SPINE).any(-1), settings.hidden_spine_weight, 1.0)
  stakes = jnp.where(present, stake[..., None], 1.0)
  loss = masked_mean(stakes * _cross_entropy(gate, present), known)

  labelled = (truth != label.UNLABELLED).any(-1)
  inked = present.any(-1) | (~bilevel[:, None] & (gate.max(-1) > GATE_LOGIT) & labelled)
  mixed = inked & (network.is_mixed(gate) | (present.sum(-1) > 1))
  # On gray patches some cells with one kind of ink must come up too, to teach its edges.
  priority = inked + mixed * jnp.where(bilevel, 1, 0.6)[:, None]
  ask = functools.partial(_ask, network.scene(pad_with_paper(pixels, network.reach), context))
  stages = tuple(network.stages)
  return settings.gate_weight * loss + _stage_losses(stages, ask, priority, batch, settings)


@jax.custom_jvp
def _cross_entropy(logits: Array, truth: Array) -> Array:
  """Of a yes or no. Optax's takes `log1p` twice, which a CPU does not vectorise."""
  return jax.nn.relu(logits) - logits * truth + jnp.log(1 + jnp.exp(-jnp.abs(logits)))


_cross_entropy.defjvps(lambda change, _, x, truth: change * (jax.nn.sigmoid(x) - truth), None)


def _stage_losses(
  stages: tuple[Perceptron, ...], ask: Ask, priority: Array, batch: Batch, settings: CellLoss
) -> Scalar:
  """The first stage labels the cells of highest priority, and the second those hardest for it."""
  truth, roles, bilevel = _by_cell(batch["labels"]), _by_cell(batch["roles"]), batch["bilevel"]

  def scored(stage: Perceptron, cells: Chosen) -> tuple[Scalar, Answer, Array]:
    answer = ask(stage, cells)
    labels, own_roles = (_take(plane, cells[..., None]) for plane in (truth, roles))
    total = _pixel_losses(answer.logits, labels, own_roles, bilevel, settings).sum()
    if answer.risks is not None:
      total += _RISK_WEIGHT * _risk_losses(answer, labels, own_roles, bilevel).sum()
    return total, answer, labels

  count = truth.shape[1]
  cells = _choose(priority, count * settings.cells)
  total, answer, labels = scored(stages[0], cells)
  if len(stages) > 1:
    odds = ambiguity(jax.lax.stop_gradient(answer), labels != label.BACKGROUND, bilevel[:, None])
    urgency = jnp.minimum(odds, -2.5) / 2 - 100 * (labels == label.UNLABELLED).all(-1)
    hardest = _take(cells, _choose(urgency, count * settings.junction_cells))
    total = settings.first_look_weight * total + scored(stages[1], hardest)[0]
  return 2 * total / labels.size


def _ask(scene: Scene, stage: Perceptron, cells: Chosen) -> Answer:
  tiles = jnp.broadcast_to(jnp.arange(len(cells))[:, None], cells.shape)
  answer = stage(scene, tuple(a.ravel() for a in (tiles, *jnp.divmod(cells, scene.grid[2]))))
  return jax.tree.map(lambda array: array.reshape(*cells.shape, *array.shape[1:]), answer)


def _by_cell(plane: Array) -> Array:
  return fold(plane[..., None], CELL).reshape(len(plane), -1, CELL * CELL)


def _is_bare(truth: Array) -> Array:
  return ((truth == label.BACKGROUND) | (truth == label.UNLABELLED)).all(-1)


def _present(truth: Array, classes: int) -> Array:
  return jnp.stack([(truth == k).any(-1) for k in range(1, classes)], axis=-1)


def _choose(priority: Float[Array, "batch cells"], count: float) -> Chosen:
  """The most urgent cells, by chance among those whose priorities are within 1."""
  size = priority.shape[1]
  # Patches fall anywhere on a page, so one fixed shuffle is as good as a new one each step.
  shuffle = np.random.default_rng(0).permutation(size).astype(np.float32) / size
  return jax.lax.top_k(shuffle + priority, min(size, max(1, round(count))))[1]


def _take(values: Array, cells: Array) -> Array:
  return jnp.take_along_axis(values, cells, axis=1, mode="promise_in_bounds")


def _pixel_losses(
  logits: Logits, truth: Array, roles: Array, bilevel: Array, settings: CellLoss
) -> Array:
  """Cross-entropy in two factors: ink or paper, and which kind of ink."""
  paper, *kinds = (logits[..., k] for k in range(logits.shape[-1]))
  top = jax.lax.stop_gradient(functools.reduce(jnp.maximum, kinds))
  any_ink = top + jnp.log(sum(jnp.exp(kind - top) for kind in kinds))
  ink = (truth != label.BACKGROUND) & (truth != label.UNLABELLED)
  which = any_ink - sum(jnp.where(truth == k, kind, 0) for k, kind in enumerate(kinds, 1))
  edge = _cross_entropy(any_ink - paper, ink)
  open_question = ~bilevel[:, None, None] & (truth != label.UNLABELLED)

  spine, hidden = roles == junctions.SPINE, roles == junctions.HIDDEN_SPINE
  which *= jnp.select(
    [spine, hidden, roles == junctions.GAP],
    [settings.spine_weight, settings.hidden_spine_weight, settings.gap_weight],
    1.0,
  )
  symbol = ((truth >= label.SYMBOL) & (truth != label.UNLABELLED)).any(-1, keepdims=True)
  which *= jnp.where(symbol, 1.0, settings.bare_weight)
  faint = settings.spine_weight * settings.faint_spine_weight
  edge *= settings.edge_weight * jnp.where(spine | hidden, faint, 1.0)
  edge *= jnp.where(_is_bare(truth)[..., None], settings.stray_weight, 1.0)
  return jnp.where(ink, which, 0) + jnp.where(open_question, edge, 0)


def _risk_losses(answer: Answer, truth: Array, roles: Array, bilevel: Array) -> Array:
  """Whether the stage's own labels cut a stroke, leave line in, or mistake faint marks."""
  paper, staff, *others = (answer.logits[..., k] for k in range(answer.logits.shape[-1]))
  other = functools.reduce(jnp.maximum, others)
  spine = (roles == junctions.SPINE) | (roles == junctions.HIDDEN_SPINE)
  dropped = ~bilevel[:, None, None] & (paper > jnp.maximum(staff, other))
  taken, left = ~dropped & (staff > other), ~dropped & (staff <= other) & (truth == label.STAFF)
  stray = ~bilevel[:, None, None] & ~dropped & (truth == label.BACKGROUND)
  errors = [
    (spine & taken).any(-1),
    (left & (roles == junctions.GAP)).any(-1) | (left.sum(-1) >= 6),
    (spine & dropped).any(-1) | (_is_bare(truth) & (stray.sum(-1) >= 3)),
  ]
  losses = _cross_entropy(answer.risks, jnp.stack(errors, axis=-1))
  return losses * (truth != label.UNLABELLED).any(-1, keepdims=True)
