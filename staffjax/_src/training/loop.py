"""The one training loop."""

import contextlib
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
from staffjax._src.system import settings
from staffjax._src.system.errors import StaffjaxError, StoppedError, UsageError
from staffjax._src.system.memory import peak_memory
from staffjax._src.system.signals import stop_on_signal
from staffjax._src.training import feed
from staffjax._src.training.corpus import Corpus
from staffjax._src.training.monitor import Monitor
from staffjax._src.training.optimisers import learning_rate
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.steps import Learner, State, learner_of
from staffjax._src.training.task import Batch, Metrics, measure_of, task_of
from staffjax._src.training.workdir import Checkpoints, Progress

# Asking the other processes makes the devices wait.
_ASK_EVERY = 10
# The steps of a process that are profiled, from 0. The first compiles.
_TRACED = range(2, 7)
_GRAFTED = "staffjax._src.legacy.training.grafts:grafted"


class DivergedError(StaffjaxError):
  """The loss is no longer a number."""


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
  profile: pathlib.Path | None = None,
) -> Progress:
  """Trains, or goes on from the workdir's last checkpoint. The best model is left in `model/`.

  `about` goes on its card, and a trace of a few steps into the folder `profile`.
  """
  recipe = recipe.for_pages(len(corpus))
  mesh = training_mesh(recipe.batch, device_count)
  learner = learner_for(recipe, mesh)
  devices_used = f"{mesh.size} × {mesh.devices.flat[0].device_kind}"
  run = {"devices": devices_used, "precision": learner.precision}
  about = {**(about or {}), "settings": settings.to_json(recipe), "trained_on": run}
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
      tracing = monitor.enter_context(contextlib.ExitStack())
      recent: list[Metrics] = []
      for count, step in enumerate(range(progress.step + 1, recipe.steps + 1)):
        if profile and count == min(_TRACED.start, recipe.steps - step + count):
          jax.block_until_ready(state)
          tracing.enter_context(jax.profiler.trace(profile))
        with monitor.timing("training"), jax.profiler.StepTraceAnnotation("train", step_num=step):
          batch = _next_batch(batches, state, monitor)
          if not count:
            monitor.say(_size_of(advance, state, batch, learner.is_adversarial(step - 1)))
          state, metrics = advance(state, batch, learner.is_adversarial(step - 1))
          # One step in flight keeps the devices busy, and more would falsify the progress.
          jax.block_until_ready(recent[-1:])
          recent.append(metrics)
          validating = step % recipe.validation.every == 0 or step == recipe.steps
          stopping = _agree_to_stop(stop.is_set(), step)
          saving = validating or stopping or step % recipe.save_every == 0
          logging = saving or step % recipe.log_every == 0
          if logging or count in (0, _TRACED[-1]):
            jax.block_until_ready(state)
        if count == _TRACED[-1] or step == recipe.steps:
          tracing.close()
        progress = dataclasses.replace(progress, step=step)
        if logging:
          row = _finite_means(recent, step, workdir) | monitor.pace(step, recipe.batch)
          rate = float(learning_rate(recipe.optimiser, recipe.steps, step - 1))
          monitor.record(step, row | {"rate": rate} | _memory(mesh))
          recent = []
        monitor.advance(step)
        if validating:
          model = _model_of(state, recipe)
          progress = _judge(model, recipe, corpus, progress, monitor, workdir, about)
        if saving:
          checkpoints.save(state, progress)
        if _is_over(recipe, progress):
          break
        if stopping:
          raise StoppedError(f"{workdir}: stopped at step {step}. Run the same command to go on.")
      if progress.step < recipe.steps:
        monitor.say(f"Stopped early: no better score in {progress.stale} validations.")
  return progress


def _next_batch(batches: feed.Batches, state: State, monitor: Monitor) -> Batch:
  if batches.is_ready():
    return next(batches)
  # The host runs ahead of the devices, which wait only once they have caught up.
  jax.block_until_ready(state)
  with monitor.timing("waiting"):
    return next(batches)


def _size_of(advance: Any, state: State, batch: Batch, adversarial: bool) -> str:
  count = sum(array.size for array in state["network"]["weights"].values())
  lowered = advance.lower(state, batch, adversarial)
  # A GPU's backend counts them only once it has compiled, which the first step then need not.
  flops = (lowered.cost_analysis() or lowered.compile().cost_analysis() or {}).get("flops")
  return f"{count:,} parameters" + (f", {flops / 1e9:.3g} GFLOP a step." if flops else ".")


def _memory(mesh: Mesh) -> dict[str, float]:
  """The most bytes that a local device has held. A CPU's are those of the whole process."""
  statistics = filter(None, (device.memory_stats() for device in mesh.local_devices))
  peak = max((each.get("peak_bytes_in_use", 0) for each in statistics), default=0) or peak_memory()
  return {"device_memory": peak} if peak else {}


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
    take = pkgutil.resolve_name(_GRAFTED) if recipe.graft else task_of(recipe.network).transfer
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
    raise DivergedError(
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
      f"warning: the model never predicts the class {name!r}, which the labels have. Raise "
      "--config.steps, or label more of it."
    )
  if not better:
    return dataclasses.replace(progress, stale=progress.stale + 1)
  if jax.process_index() == 0:
    scores = {"validation": {name: round(value, 2) for name, value in verdict.scores.items()}}
    card = {**about, "step": step, "scores": scores}
    write_model(dataclasses.replace(model, about=card), workdir / "model")
  return Progress(step=step, best_step=step, best_score=score)
