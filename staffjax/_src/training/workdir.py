"""A run's folder: `recipe.json`, Orbax `state/`, the best `model/`, and what `Monitor` writes."""

import contextlib
import dataclasses
import pathlib
import pkgutil
import typing
from collections.abc import Collection, Iterator
from typing import Any

import jax
import orbax.checkpoint as ocp

from staffjax._src.networks.architectures import Builder, Own
from staffjax._src.networks.kinds import settings_class
from staffjax._src.system import settings
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import read_json, write_json
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.steps import State
from staffjax._src.training.task import task_of

FORMAT_VERSION = 4
_UPGRADED = "staffjax._src.legacy.training.settings:upgraded"
# These may differ when a run goes on.
_FREE = (
  *("steps", "epochs", "save_every", "log_every", "deterministic"),
  *("validation.patience", "patches.workers"),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Progress:
  """How far a run has come.

  Attributes:
    stale: Validations since the best one.
  """

  step: int = 0
  best_step: int = 0
  best_score: float = -1.0
  stale: int = 0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record:
  """What `recipe.json` holds.

  Attributes:
    defaults: The named recipe as it was when the run began, without the user's changes.
    inputs: Counts and digests that tell the run's data and starting model from others.
  """

  defaults: Recipe
  recipe: Recipe
  inputs: dict[str, Any]


def begun(folder: pathlib.Path, network: Builder | None = None) -> Record | None:
  """The run whose state the folder holds, if any. `network` is as in `load_model`."""
  path = folder / "recipe.json"
  if not (path.is_file() and any((folder / "state").glob("[0-9]*"))):
    return None
  content = read_json(path)
  version: Any = content.get("format_version")
  if version not in range(1, FORMAT_VERSION + 1):
    raise UsageError(
      f"{path}: its format version is {version}, and this staffjax reads up to "
      f"{FORMAT_VERSION}. Upgrade staffjax."
    )
  try:
    if version < FORMAT_VERSION:
      content = pkgutil.resolve_name(_UPGRADED)(content)
    recipe, defaults = (_from_json(content[key], network) for key in ("recipe", "defaults"))
    record = Record(defaults=defaults, recipe=recipe, inputs={"init": ""} | content["inputs"])
  except (KeyError, TypeError, ValueError) as error:
    raise UsageError(
      f"{path}: a missing or wrong entry ({error}). Restore the file that training wrote."
    ) from error
  if isinstance(recipe.network, Own) != bool(network):
    own = f"the network {recipe.network.name}" if isinstance(recipe.network, Own) else "no network"
    raise UsageError(f"{folder}: its run was given {own}. Do the same, or use another workdir.")
  return record


def claim(
  folder: pathlib.Path,
  defaults: Recipe,
  recipe: Recipe,
  inputs: dict[str, Any],
  free: Collection[str] = (),
) -> None:
  """Records the run, or checks that it is the one that the folder holds, but for `free` inputs."""
  if held := begun(folder, getattr(recipe.network, "builder", None)):
    stored = settings.flatten(_to_json(held.recipe) | held.inputs)
    wanted = settings.flatten(_to_json(recipe) | inputs)
    for key in stored:
      if key not in (*_FREE, *free) and stored[key] != wanted.get(key):
        raise UsageError(
          f"{folder}: it holds a run whose {key} is {stored[key]!r}, not {wanted.get(key)!r}. "
          "Give the same command to resume it, or another --workdir."
        )
  content = {"recipe": _to_json(recipe), "defaults": _to_json(defaults), "inputs": inputs}
  if jax.process_index() == 0:
    write_json(folder / "recipe.json", {"format_version": FORMAT_VERSION, **content})


def _to_json(recipe: Recipe) -> dict[str, Any]:
  return {**settings.to_json(recipe), "architecture": recipe.network.kind}


def _from_json(content: dict[str, Any], builder: Builder | None) -> Recipe:
  """Settings that a later release added take their defaults, which change nothing."""
  fields = dict(content)
  network = settings.from_json(settings_class(fields.pop("architecture")), fields.pop("network"))
  if isinstance(network, Own):
    network = dataclasses.replace(network, builder=builder)
  task = task_of(network)
  hints = typing.get_type_hints(Recipe) | {"patches": task.patches, "loss": task.loss_settings}
  return Recipe(network=network, **{k: settings.from_json(hints[k], v) for k, v in fields.items()})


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
