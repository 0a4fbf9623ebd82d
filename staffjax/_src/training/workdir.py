"""A run's folder: `recipe.json`, Orbax `state/`, the best `model/`, and what `Monitor` writes."""

import contextlib
import dataclasses
import pathlib
from collections.abc import Iterator
from typing import Any

import jax
import orbax.checkpoint as ocp

from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import read_json, write_json
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.steps import State

FORMAT_VERSION = 1
# These may differ when a run goes on: it is then made longer or shorter.
_FREE = ("recipe.steps", "recipe.epochs", "recipe.save_every", "recipe.validation.patience")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Progress:
  """Attributes:
  stale: Validations since the best one.
  """

  step: int = 0
  best_step: int = 0
  best_score: float = -1.0
  stale: int = 0


def claim(folder: pathlib.Path, recipe: Recipe, inputs: dict[str, Any]) -> None:
  """Records the run, or checks that it is the one whose state the folder holds."""
  content = {
    "format_version": FORMAT_VERSION,
    "recipe": {**dataclasses.asdict(recipe), "architecture": recipe.network.kind},
    "inputs": inputs,
  }
  path = folder / "recipe.json"
  if path.is_file() and any((folder / "state").glob("[0-9]*")):
    stored, wanted = settings.flatten(read_json(path)), settings.flatten(content)
    if stored.get("format_version") != FORMAT_VERSION:
      raise UsageError(
        f"{path}: its format version is {stored.get('format_version')}, and this staffjax reads "
        f"{FORMAT_VERSION}. Upgrade staffjax."
      )
    # Settings that a later release adds are not in the stored recipe, and are not compared.
    for key in stored:
      if key not in _FREE and stored[key] != wanted.get(key):
        raise UsageError(
          f"{folder}: it holds a run whose {key.partition('.')[2]} is {stored[key]!r}, not "
          f"{wanted.get(key)!r}. Give the same command to resume it, or another --workdir."
        )
  if jax.process_index() == 0:
    write_json(path, content)


@contextlib.contextmanager
def locked(folder: pathlib.Path) -> Iterator[None]:
  """Keeps a second run out, where the system has file locks."""
  folder.mkdir(parents=True, exist_ok=True)
  with (folder / ".lock").open("w") as file:
    try:
      import fcntl

      if jax.process_index() == 0:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
      raise UsageError(
        f"{folder}: a run is training here. Stop it, or give another --workdir."
      ) from error
    except (ImportError, OSError):
      pass
    yield


class Checkpoints(contextlib.closing):
  def __init__(self, folder: pathlib.Path) -> None:
    options = ocp.CheckpointManagerOptions(
      preservation_policy=ocp.checkpoint_managers.LatestN(2), cleanup_tmp_directories=True
    )
    self._manager = ocp.CheckpointManager((folder / "state").resolve(), options=options)
    super().__init__(self._manager)

  def restore(self, shapes: State) -> tuple[State, Progress] | None:
    """The latest state, laid out as `shapes` say, whatever devices saved it."""
    step = self._manager.latest_step()
    if step is None:
      return None
    wanted = ocp.args.Composite(
      state=ocp.args.StandardRestore(shapes), progress=ocp.args.JsonRestore()
    )
    found = self._manager.restore(step, args=wanted)
    return found.state, Progress(**found.progress)

  def save(self, state: State, progress: Progress) -> None:
    content = ocp.args.Composite(
      state=ocp.args.StandardSave(state), progress=ocp.args.JsonSave(dataclasses.asdict(progress))
    )
    self._manager.save(progress.step, args=content)
