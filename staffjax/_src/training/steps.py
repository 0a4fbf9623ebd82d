"""The training state, and the pure step that advances it.

The state maps "network", and for a GAN "discriminator", to its "weights", batch "statistics" and
"optimiser" state. Where the weights are averaged, "average" holds those "weights" and a "count".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from staffjax._src.networks import assembly
from staffjax._src.networks.unet import Discriminator
from staffjax._src.pipeline.devices import products_in
from staffjax._src.training import losses
from staffjax._src.training.feed import Batch
from staffjax._src.training.optimisers import build_optimiser
from staffjax._src.training.recipe import Recipe

Part = dict[str, Any]
State = dict[str, Part]
Metrics = dict[str, jax.Array]


@dataclasses.dataclass(frozen=True)
class Learner:
  recipe: Recipe
  precision: str = "float32"

  def initial_state(self) -> State:
    state = {}
    for name in ("network", "discriminator")[: 1 + self.recipe.loss.adversarial]:
      weights, statistics = nnx.state(self._build(name), nnx.Param, ...)
      state[name] = {
        "weights": assembly.named_arrays(weights),
        "statistics": assembly.named_arrays(statistics),
        "optimiser": self._optimiser.init(assembly.named_arrays(weights)),
      }
    if self.recipe.optimiser.average:
      state["average"] = {"weights": state["network"]["weights"], "count": jnp.zeros(())}
    return state

  def placed_state(self, mesh: Mesh) -> State:
    # It runs once, and optimising it would take four times as long.
    options = {"xla_backend_optimization_level": 0}
    everywhere = NamedSharding(mesh, PartitionSpec())
    return jax.jit(self.initial_state, out_shardings=everywhere, compiler_options=options)()

  def is_adversarial(self, step: int) -> bool:
    return self.recipe.loss.adversarial and step >= self.recipe.loss.pretrain * self.recipe.steps

  def sharded_step(self, mesh: Mesh) -> Any:
    """`step`, jitted: every device holds the state and its own rows of the batch."""
    everywhere, split = (
      NamedSharding(mesh, spec) for spec in (PartitionSpec(), PartitionSpec("data"))
    )
    return jax.jit(
      self.step,
      in_shardings=(everywhere, split),
      out_shardings=everywhere,
      donate_argnums=0,
      static_argnums=2,
    )

  def step(self, state: State, batch: Batch, adversarial: bool = False) -> tuple[State, Metrics]:
    with products_in(self.precision):
      improved, metrics = self._learn(state, batch, adversarial)
    if "average" in state:
      count = state["average"]["count"] + 1
      # Early on the weights move fast, and a long memory would hold the average back.
      rate = 1 / jnp.clip(count / 8, 1, self.recipe.optimiser.average)
      weights = optax.incremental_update(
        improved["network"]["weights"], state["average"]["weights"], rate
      )
      improved["average"] = {"weights": weights, "count": count}
    return improved, metrics

  def _learn(self, state: State, batch: Batch, adversarial: bool) -> tuple[State, Metrics]:
    settings, dtype = self.recipe.loss, jnp.dtype(self.precision)
    if not settings.adversarial:
      part, loss, _ = self._improve(
        "network",
        state,
        batch,
        lambda net: (losses.supervised_loss(net, batch, settings, dtype), None),
      )
      return {"network": part}, {"loss": loss}

    def generator_loss(network: Any) -> tuple[jax.Array, Any]:
      made, real, l2 = losses.pictures(network(batch["pixels"], dtype), batch, settings)
      fooling = jnp.zeros(())
      if adversarial:
        critic = self._module("discriminator", state["discriminator"])
        fooling = jax.nn.softplus(-critic(made.astype(dtype))).mean()
      return fooling + settings.l2_weight * l2, (made, real, l2, fooling)

    generator, loss, (made, real, l2, fooling) = self._improve(
      "network", state, batch, generator_loss
    )
    if not adversarial:
      return {**state, "network": generator}, {"loss": loss, "l2": l2}

    def discriminator_loss(critic: Any) -> tuple[jax.Array, jax.Array]:
      right = jnp.stack([critic(real.astype(dtype)), -critic(made.astype(dtype))])
      return 2 * jax.nn.softplus(-right).mean(), (right > 0).mean()

    critic, critic_loss, accuracy = self._improve("discriminator", state, batch, discriminator_loss)
    return {"network": generator, "discriminator": critic}, {
      "loss": loss,
      "l2": l2,
      "adversarial_loss": fooling,
      "discriminator_loss": critic_loss,
      "discriminator_accuracy": accuracy,
    }

  def _improve(
    self, name: str, state: State, batch: Batch, loss_of: Callable[[Any], tuple[jax.Array, Any]]
  ) -> tuple[Part, jax.Array, Any]:
    """One update of one network. `loss_of` gives its loss and a value that is passed on."""
    part = state[name]

    def objective(weights: dict[str, jax.Array]) -> tuple[jax.Array, Any]:
      # A seed that a resumed run finds again.
      module = self._module(name, {**part, "weights": weights}, batch["pixels"].sum(dtype="uint32"))
      loss, extra = loss_of(module)
      return loss, (extra, assembly.named_arrays(nnx.state(module, nnx.Not(nnx.Param))))

    (loss, (extra, statistics)), slopes = jax.value_and_grad(objective, has_aux=True)(
      part["weights"]
    )
    updates, optimiser = self._optimiser.update(slopes, part["optimiser"], part["weights"])
    weights = optax.apply_updates(part["weights"], updates)
    return {"weights": weights, "statistics": statistics, "optimiser": optimiser}, loss, extra

  def _module(self, name: str, part: Part, seed: ArrayLike = 0) -> Any:
    outline = nnx.eval_shape(lambda: self._build(name))
    return assembly.fill(outline, {**part["weights"], **part["statistics"]}, seed)

  def _build(self, name: str) -> nnx.Module:
    recipe, loss = self.recipe, self.recipe.loss
    if name == "network":
      return assembly.build(recipe.network, len(recipe.classes), nnx.Rngs(recipe.seed))
    rngs = nnx.Rngs(recipe.seed + 1)
    return Discriminator(loss.discriminator, loss.discriminator_hidden, recipe.patches.size, rngs)

  @functools.cached_property
  def _optimiser(self) -> optax.GradientTransformation:
    return build_optimiser(self.recipe.optimiser, self.recipe.steps)
