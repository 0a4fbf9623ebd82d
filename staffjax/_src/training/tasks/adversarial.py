"""The U-Net's task, which may train it against a discriminator."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx

from staffjax._src.networks.architectures import UNet
from staffjax._src.networks.layers import Features
from staffjax._src.networks.unet import Discriminator
from staffjax._src.pages import labels as label
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.steps import Learner, State
from staffjax._src.training.task import Batch, Metrics
from staffjax._src.training.tasks import labeller
from staffjax._src.training.tasks.labeller import Loss, Scalar, masked_mean


class AdversarialLearner(Learner):
  parts = ("network", "discriminator")

  def is_adversarial(self, step: int) -> bool:
    return step >= self.recipe.loss.pretrain * self.recipe.steps

  def learn(self, state: State, batch: Batch, adversarial: bool) -> tuple[State, Metrics]:
    settings, dtype = self.recipe.loss, jnp.dtype(self.precision)

    def generator_loss(network: Any) -> tuple[jax.Array, Any]:
      made, real, l2 = pictures(network(batch["pixels"], dtype), batch, settings)
      fooling = jnp.zeros(())
      if adversarial:
        critic = self.module("discriminator", state["discriminator"])
        fooling = jax.nn.softplus(-critic(made.astype(dtype))).mean()
      return fooling + settings.l2_weight * l2, (made, real, l2, fooling)

    generator, metrics, (made, real, l2, fooling) = self.improve(
      "network", state, batch, generator_loss
    )
    if not adversarial:
      return {**state, "network": generator}, metrics | {"l2": l2}

    def discriminator_loss(critic: Any) -> tuple[jax.Array, jax.Array]:
      right = jnp.stack([critic(real.astype(dtype)), -critic(made.astype(dtype))])
      return 2 * jax.nn.softplus(-right).mean(), (right > 0).mean()

    critic, judged, accuracy = self.improve("discriminator", state, batch, discriminator_loss)
    return {"network": generator, "discriminator": critic}, {
      **metrics,
      "l2": l2,
      "adversarial_loss": fooling,
      "discriminator_loss": judged["loss"],
      "discriminator_accuracy": accuracy,
    }

  def build(self, name: str) -> nnx.Module:
    if name == "network":
      return super().build(name)
    recipe, loss = self.recipe, self.recipe.loss
    rngs = nnx.Rngs(recipe.seed + 1)
    return Discriminator(loss.discriminator, loss.discriminator_hidden, recipe.patches.size, rngs)


def pictures(logits: Features, batch: Batch, settings: Loss) -> tuple[Features, Features, Scalar]:
  """The generator's picture of the symbols and the true one, from -1 to 1, and their L2 loss."""
  labels = batch["labels"]
  counted = labeller.counted(labels, batch["bilevel"], settings)
  real = jnp.where((labels >= label.SYMBOL) & (labels != label.UNLABELLED), 1.0, -1.0)
  made = jnp.where(counted, jnp.tanh(logits[..., 0].astype(jnp.float32) / 2), -1.0)
  squares = jnp.square(made - real)
  if settings.l2_norm:
    l2 = jnp.sqrt(jnp.where(counted, squares, 0).sum((1, 2)) + 1e-6).mean()
  else:
    l2 = masked_mean(squares, counted)
  return made[..., None], real[..., None], l2


def _unet(recipe: Recipe) -> UNet:
  """The architecture, with windows of the size that it trained on."""
  network = recipe.network
  assert isinstance(network, UNet)
  return dataclasses.replace(network, window=max(recipe.patches.size, 2 * network.reduction))


def _check(recipe: Recipe) -> None:
  assert isinstance(recipe.network, UNet)
  labeller.check_classes(recipe)
  labeller.check_size(recipe, recipe.network.reduction)


def _unused(recipe: Recipe) -> list[str]:
  idle = () if recipe.loss.adversarial else labeller.ADVERSARIAL_KEYS
  return ["network.window", *idle, *labeller.unused(recipe)]


def _learner(recipe: Recipe, precision: str) -> Learner:
  return (AdversarialLearner if recipe.loss.adversarial else Learner)(recipe, precision)


TASK = dataclasses.replace(
  labeller.TASK, check=_check, unused=_unused, finished=_unet, learner=_learner
)
