"""The training state, and the pure step that advances it.

The state maps "network", and for a GAN "discriminator", to its "weights", batch "statistics" and
"optimiser" state. Where the weights are averaged, "average" holds those "weights" and a "count".
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from staffjax._src.networks import assembly
from staffjax._src.pipeline.devices import products_in
from staffjax._src.training.optimisers import build_optimiser
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.task import Batch, Metrics, task_of

Part = dict[str, Any]
State = dict[str, Part]


@dataclasses.dataclass(frozen=True)
class Learner:
  """Makes a recipe's first state and its step. `parts` names the networks that learn."""

  parts: ClassVar[tuple[str, ...]] = ("network",)
  recipe: Recipe
  precision: str = "float32"

  def initial_state(self) -> State:
    state = {}
    for name in self.parts:
      weights, statistics = nnx.state(self.build(name), nnx.Param, ...)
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
    return False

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
      compiler_options={"xla_gpu_deterministic_ops": True} if self.recipe.deterministic else None,
    )

  def step(self, state: State, batch: Batch, adversarial: bool = False) -> tuple[State, Metrics]:
    with products_in(self.precision):
      improved, metrics = self.learn(state, batch, adversarial)
    if "average" in state:
      count = state["average"]["count"] + 1
      # Early on the weights move fast, and a long memory would hold the average back.
      rate = 1 / jnp.clip(count / 8, 1, self.recipe.optimiser.average)
      weights = optax.incremental_update(
        improved["network"]["weights"], state["average"]["weights"], rate
      )
      improved["average"] = {"weights": weights, "count": count}
    return improved, metrics

  def learn(self, state: State, batch: Batch, adversarial: bool) -> tuple[State, Metrics]:
    task, dtype = task_of(self.recipe.network), jnp.dtype(self.precision)
    part, metrics, further = self.improve(
      "network", state, batch, lambda network: task.loss(network, batch, self.recipe, dtype)
    )
    return {"network": part}, metrics | further

  def improve(
    self, name: str, state: State, batch: Batch, loss_of: Callable[[Any], tuple[jax.Array, Any]]
  ) -> tuple[Part, Metrics, Any]:
    """One update of one network. `loss_of` gives its loss and a value that is passed on."""
    part = state[name]
    # A seed that a resumed run finds again.
    seed = sum(array.sum(dtype="uint32") for array in batch.values())

    def objective(weights: dict[str, jax.Array]) -> tuple[jax.Array, Any]:
      module = self.module(name, {**part, "weights": weights}, seed)
      loss, extra = loss_of(module)
      return loss, (extra, assembly.named_arrays(nnx.state(module, nnx.Not(nnx.Param))))

    (loss, (extra, statistics)), gradients = jax.value_and_grad(objective, has_aux=True)(
      part["weights"]
    )
    updates, optimiser = self._optimiser.update(gradients, part["optimiser"], part["weights"])
    weights = optax.apply_updates(part["weights"], updates)
    metrics = {"loss": loss, "grad_norm": optax.tree.norm(gradients)}
    return {"weights": weights, "statistics": statistics, "optimiser": optimiser}, metrics, extra

  def module(self, name: str, part: Part, seed: ArrayLike = 0) -> Any:
    outline = nnx.eval_shape(lambda: self.build(name))
    return assembly.fill(outline, {**part["weights"], **part["statistics"]}, seed)

  def build(self, name: str) -> nnx.Module:
    return assembly.build(self.recipe.network, len(self.recipe.classes), nnx.Rngs(self.recipe.seed))

  @functools.cached_property
  def _optimiser(self) -> optax.GradientTransformation:
    return build_optimiser(self.recipe.optimiser, self.recipe.steps)


def learner_of(recipe: Recipe, precision: str = "float32") -> Learner:
  return (task_of(recipe.network).learner or Learner)(recipe, precision)
