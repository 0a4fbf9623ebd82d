"""The task of a network that gives logits for every pixel. Pixels labelled 255 do not count."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from staffjax._src.networks.architectures import round_up
from staffjax._src.networks.blocks import trim_to
from staffjax._src.pages import labels as label
from staffjax._src.training.recipe import Recipe, require, require_shares
from staffjax._src.training.task import Batch, Metrics, Task
from staffjax._src.training.tasks import mixture
from staffjax._src.training.tasks.patches import cut_patch

Scalar = Float[Array, ""]
ADVERSARIAL_KEYS = tuple(
  f"loss.{name}"
  for name in ("l2_weight", "l2_norm", "pretrain", "discriminator", "discriminator_hidden")
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Loss:
  """What a labeller minimises: cross-entropy, or for a U-Net an adversarial loss.

  Attributes:
    ink_only: On bilevel patches, leave out the paper, which inference never asks about.
    adversarial: Train a U-Net against a discriminator.
    l2_weight: The weight of the L2 term beside the adversarial one.
    l2_norm: The L2 term is each patch's Euclidean distance, not the mean squared error.
    pretrain: The first share of an adversarial run, which uses the L2 term alone.
    discriminator: Filters of the discriminator's convolutions.
    discriminator_hidden: Units of its first dense layer.
  """

  ink_only: bool = True
  adversarial: bool = False
  l2_weight: float = 100.0
  l2_norm: bool = False
  pretrain: float = 0.05
  discriminator: tuple[int, ...] = (64, 128, 256, 512)
  discriminator_hidden: int = 128

  def __post_init__(self) -> None:
    require_shares(self, "pretrain")


def loss(network: Any, batch: Batch, recipe: Recipe, dtype: DTypeLike) -> tuple[Scalar, Metrics]:
  logits = network(batch["pixels"], dtype).astype(jnp.float32)
  labels = trim_to(batch["labels"], logits.shape[1])
  if logits.shape[-1] == 1:
    losses = optax.sigmoid_binary_cross_entropy(logits[..., 0], labels >= label.SYMBOL)
  else:
    # One-hot, because integer labels compile to a slow scatter on a CPU.
    losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, logits.shape[-1]))
  return masked_mean(losses, counted(labels, batch["bilevel"], recipe.loss)), {}


def masked_mean(losses: Array, mask: Array) -> Scalar:
  return jnp.where(mask, losses, 0).sum() / jnp.maximum(mask.sum(), 1)


def counted(labels: Array, bilevel: Array, settings: Loss) -> Array:
  paper = bilevel[:, None, None] & (labels == label.BACKGROUND) & settings.ink_only
  return (labels != label.UNLABELLED) & ~paper


def check_size(recipe: Recipe, stride: int) -> None:
  size = recipe.patches.size
  require(
    size > 0 and size % stride == 0,
    f"patches.size must be a multiple of {stride}, such as {round_up(max(size, 1), stride)}",
  )


def check_classes(recipe: Recipe) -> None:
  require(recipe.fit_to_data or len(recipe.classes) >= 3, "classes needs three names or more")


def _check(recipe: Recipe, stride: int = 0) -> None:
  check_classes(recipe)
  check_size(recipe, stride or recipe.network.stride)
  require(not recipe.loss.adversarial, "only a U-Net trains adversarially: unset loss.adversarial")


def _check_window(recipe: Recipe) -> None:
  require(recipe.patches.size > 2 * recipe.labeller.halo, "patches.size must be at least 41")
  _check(recipe, 1)


def unused(recipe: Recipe) -> list[str]:
  thresholds = [] if recipe.labeller.selectional else ["reading.threshold"]
  return [*thresholds, *mixture.unused(recipe)]


TASK = Task(
  patches=mixture.Patches,
  loss_settings=Loss,
  gather=mixture.gather,
  example=functools.partial(mixture.example, cut_patch),
  loss=loss,
  check=_check,
  unused=lambda recipe: ["loss.adversarial", *ADVERSARIAL_KEYS, *unused(recipe)],
  prepare=mixture.with_mined,
)
PIXEL_CNN = dataclasses.replace(TASK, check=_check_window)
