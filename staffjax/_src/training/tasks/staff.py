"""The tasks of the staff finder and the scale network."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.typing import DTypeLike

from staffjax._src.networks.scale import log_probabilities
from staffjax._src.pages.doubt.risks import doubtful_staves
from staffjax._src.training.recipe import Recipe, require
from staffjax._src.training.task import Batch, Metrics, Task
from staffjax._src.training.tasks import labeller, mixture
from staffjax._src.training.tasks.labeller import Scalar
from staffjax._src.training.tasks.staff_patches import finder_patch, scale_patch
from staffjax._src.training.tasks.staff_validation import MEASURES, staff_scores
from staffjax._src.training.validation import Verdict

_UNUSED = (
  "classes", "fit_to_data", "reading", "loss", "validation.measure", "patches.augment",
  "patches.bilevel_share", "patches.gentle", "patches.even_classes", "patches.balanced",
  "patches.junctions", "patches.coarse", "patches.relined",
)  # fmt: skip


def finder_loss(network: Any, batch: Batch, _: Recipe, dtype: DTypeLike) -> tuple[Scalar, Metrics]:
  """Cross-entropy less the soft targets' own entropy, so that a perfect answer scores 0."""
  logits, maps = network(batch["pixels"], dtype).astype(jnp.float32), batch["maps"]
  entropy = jax.scipy.special.entr(maps) + jax.scipy.special.entr(1 - maps)
  losses = optax.sigmoid_binary_cross_entropy(logits, maps) - entropy
  return 10 * losses.mean(), {}


def scale_loss(network: Any, batch: Batch, _: Recipe, dtype: DTypeLike) -> tuple[Scalar, Metrics]:
  """ "angle" and "bin" count bins, and their probability is shared between the nearest two."""
  logits = network(batch["pixels"], dtype).astype(jnp.float32)
  angle, place = batch["angle"], batch["bin"]
  each, none = log_probabilities(logits)
  angles, bins = logits.shape[1:]
  turns = jnp.abs((np.arange(angles) - angle[:, None] + angles / 2) % angles - angles / 2)
  steps = jnp.abs(np.arange(bins) - place[:, None])
  wanted = jax.nn.relu(1 - turns)[:, :, None] * jax.nn.relu(1 - steps)[:, None]
  return -jnp.where(place < 0, none, (wanted * each).sum(axis=(1, 2))).mean(), {}


def _selected(pools: dict[str, mixture.Pool]) -> dict[str, mixture.Pool]:
  # Staves of one line are rare, and the slowest to learn.
  generated = (e for name in ("generated", "written", "engraved") for d in pools[name] for e in d)
  single = [entry for entry in generated if any(len(s.lines) == 1 for s in entry.staves())]
  # A finder would learn its teacher's mistakes, and mining would seek them out.
  scans = [[e for e in dataset if not doubtful_staves(e.staves())] for dataset in pools["scans"]]
  return pools | {"written": [*pools["written"], single], "scans": scans}


def _check(recipe: Recipe) -> None:
  require(bool(recipe.patches.spacing), "patches.spacing cannot be empty here")
  require(not recipe.loss.adversarial, "only a U-Net trains adversarially: unset loss.adversarial")
  labeller.check_size(recipe, recipe.network.stride)


FINDER = Task(
  patches=mixture.Patches,
  loss_settings=labeller.Loss,
  gather=functools.partial(mixture.gather, balance=True, boxes=False, select=_selected),
  example=functools.partial(mixture.example, finder_patch),
  loss=finder_loss,
  validate=lambda model, pages, _: Verdict(scores=staff_scores(model, pages)),
  measures=(MEASURES["finder"],),
  check=_check,
  unused=lambda recipe: [*_UNUSED, *mixture.unused(recipe)],
  prepare=mixture.with_mined,
)
SCALE = dataclasses.replace(
  FINDER,
  example=functools.partial(mixture.example, scale_patch),
  loss=scale_loss,
  measures=(MEASURES["scale"],),
  unused=lambda recipe: ["patches.size", *FINDER.unused(recipe)],
)
