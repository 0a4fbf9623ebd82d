"""The one training loop."""

import dataclasses
import math
import pathlib
import pkgutil
import signal
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from staffjax._src.networks.folder import Model, write_model
from staffjax._src.pipeline import devices
from staffjax._src.system.errors import StaffjaxError, StoppedError, UsageError
from staffjax._src.system.signals import stop_on_signal
from staffjax._src.training import feed
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.monitor import Monitor
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.steps import Learner, State, learner_of
from staffjax._src.training.task import Metrics, measure_of, task_of
from staffjax._src.training.transfer import transferred
from staffjax._src.training.workdir import Checkpoints, Progress

# Asking the other processes makes the devices wait.
_ASK_EVERY = 10
_GRAFTED = "staffjax._src.legacy.training.grafts:grafted"


def training_mesh(batch: int, device_count: int | None = None) -> Mesh:
  """All devices; on one CPU host, as many as divide the batch."""
  devices.configure()
  chosen = jax.devices()[:device_count]
  if chosen[0].platform == "cpu" and jax.process_count() == 1:
    chosen = chosen[: max(n for n in range(1, len(chosen) + 1) if batch % n == 0)]
  if batch % len(chosen):
    raise UsageError(
      f"a batch of {batch} does not divide among {len(chosen)} devices. "
      f"Set --config.batch={-(-batch // len(chosen)) * len(chosen)}."
    )
  return devices.data_mesh(chosen)


def learner_for(recipe: Recipe, mesh: Mesh) -> Learner:
  device = mesh.devices.flat[0]
  return learner_of(
    recipe, devices.resolve_precision(recipe.precision, device, recipe.network.kind)
  )


def train(
  recipe: Recipe,
  corpus: Corpus,
  workdir: pathlib.Path,
  *,
  init: Model | None = None,
  about: dict[str, Any] | None = None,
  device_count: int | None = None,
) -> Progress:
  """Trains, or goes on from the workdir's last checkpoint. The best model is left in `model/`."""
  recipe = recipe.for_pages(len(corpus))
  mesh = training_mesh(recipe.batch, device_count)
  learner = learner_for(recipe, mesh)
  checkpoints = Checkpoints(workdir)
  with checkpoints:
    state, progress = _starting_point(learner, mesh, checkpoints, init)
    if _is_over(recipe, progress):
      return progress
    advance = learner.sharded_step(mesh)
    with (
      Monitor(workdir, progress.step, recipe.steps, silent=jax.process_index() > 0) as monitor,
      # A scheduler may signal a task more than once.
      stop_on_signal([signal.SIGTERM], "Saving, then stopping.", once=False) as stop,
      feed.batches(corpus, recipe, progress.step, mesh) as batches,
    ):
      monitor.say(
        f"Training {recipe.name} from step {progress.step} to {recipe.steps} on {mesh.size} "
        f"{mesh.devices.flat[0].platform} device(s), in {learner.precision}."
      )
      recent: list[Metrics] = []
      for step, batch in enumerate(batches, progress.step + 1):
        state, metrics = advance(state, batch, learner.is_adversarial(step - 1))
        recent.append(metrics)
        progress = dataclasses.replace(progress, step=step)
        validating = step % recipe.validation.every == 0 or step == recipe.steps
        stopping = _agree_to_stop(stop.is_set(), step)
        saving = validating or stopping or step % recipe.save_every == 0
        if saving or step % recipe.log_every == 0:
          monitor.record(step, _finite_means(recent, step, workdir))
          recent = []
        if validating:
          model = _model_of(state, recipe)
          progress = _judge(model, recipe, corpus, progress, monitor, workdir, about or {})
        if saving:
          checkpoints.save(state, progress)
        if _is_over(recipe, progress):
          break
        if stopping:
          raise StoppedError(f"{workdir}: stopped at step {step}. Run the same command to go on.")
      if progress.step < recipe.steps:
        monitor.say(f"Stopped early: no better score in {progress.stale} validations.")
  return progress


def _starting_point(
  learner: Learner, mesh: Mesh, checkpoints: Checkpoints, init: Model | None
) -> tuple[State, Progress]:
  everywhere = NamedSharding(mesh, PartitionSpec())
  shapes = jax.tree.map(
    lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=everywhere),
    jax.eval_shape(learner.initial_state),
  )
  if restored := checkpoints.restore(shapes):
    return restored
  state = learner.placed_state(mesh)
  if init:
    recipe = learner.recipe
    take = pkgutil.resolve_name(_GRAFTED) if recipe.graft else transferred
    for group in ("weights", "statistics"):
      arrays = take(init, state["network"][group], len(recipe.classes))
      state["network"][group] = jax.device_put(arrays, everywhere)
    if "average" in state:
      state["average"]["weights"] = jax.tree.map(jnp.copy, state["network"]["weights"])
  return state, Progress()


def _agree_to_stop(signalled: bool, step: int) -> bool:
  """All processes must save at one step, and a signal may reach only one of them."""
  if jax.process_count() == 1:
    return signalled
  return step % _ASK_EVERY == 0 and bool(multihost_utils.process_allgather(signalled).any())


def _is_over(recipe: Recipe, progress: Progress) -> bool:
  return progress.step >= recipe.steps or 0 < recipe.validation.patience <= progress.stale


def _finite_means(recent: list[Metrics], step: int, workdir: pathlib.Path) -> dict[str, float]:
  rows = jax.device_get(recent)
  means = {name: float(np.mean([row[name] for row in rows if name in row])) for name in rows[-1]}
  if not all(map(math.isfinite, means.values())):
    raise StaffjaxError(
      f"{workdir}: the loss turned NaN or infinite by step {step}, so training stopped. Earlier "
      "checkpoints are kept. Start again in a new workdir with a lower --config.optimiser.rate."
    )
  return means


def _model_of(state: State, recipe: Recipe) -> Model:
  arrays = {**state.get("average", state["network"])["weights"], **state["network"]["statistics"]}
  return Model(
    architecture=task_of(recipe.network).finished(recipe),
    classes=recipe.classes,
    weights={name: np.array(array) for name, array in arrays.items()},
    reading=recipe.reading,
  )


def _judge(
  model: Model,
  recipe: Recipe,
  corpus: Corpus,
  progress: Progress,
  monitor: Monitor,
  workdir: pathlib.Path,
  about: dict[str, Any],
) -> Progress:
  """Validates, and keeps the model if it is the best so far."""
  step, measure = progress.step, measure_of(recipe)
  verdict = task_of(recipe.network).validate(model, corpus.validation, recipe)
  monitor.record(step, {f"validation/{name}": value for name, value in verdict.scores.items()})
  for name, picture in verdict.samples.items():
    monitor.show(step, name, picture)
  score = verdict.scores[measure]
  better = not progress.best_step or score > progress.best_score
  monitor.say(f"step {step}: validation {measure} {score:.2f}{', the best so far' * better}")
  for name in verdict.never_predicted:
    monitor.say(
      f"warning: the model never predicts the class {name!r}, which the labels have. Train "
      "longer, or label more of it."
    )
  if not better:
    return dataclasses.replace(progress, stale=progress.stale + 1)
  if jax.process_index() == 0:
    scores = {"validation": {name: round(value, 2) for name, value in verdict.scores.items()}}
    card = {**about, "step": step, "scores": scores}
    write_model(dataclasses.replace(model, about=card), workdir / "model")
  return Progress(step=step, best_step=step, best_score=score)
