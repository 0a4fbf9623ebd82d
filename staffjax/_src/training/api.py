"""`staffjax.train`."""

import dataclasses
import os
import pathlib
import shlex
from collections.abc import Mapping, Sequence

from staffjax._src.data.datasets.example import DATA, Example
from staffjax._src.networks.architectures import Builder
from staffjax._src.system import arguments, settings
from staffjax._src.system.arguments import COLOURS, NAMES, PATH, PATHS, text
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import Path, as_paths
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.run import Request, run_training
from staffjax._src.training.stages import run_stages
from staffjax._src.training.task import measure_of
from staffjax._src.training.workdir import begun


@dataclasses.dataclass(frozen=True, kw_only=True)
class Training:
  """A finished run.

  Attributes:
    model: The folder of its best model, for `load` and `evaluate`.
    step: The step that it ended at.
    best_step: The step of the best model.
    best_score: That model's validation score, in percent.
    measure: The name of that score.
    history: The logged losses and validation scores, a row each, with their "step".
  """

  model: pathlib.Path
  step: int
  best_step: int
  best_score: float
  measure: str
  history: tuple[dict[str, float], ...] = dataclasses.field(repr=False)


@arguments.checked(
  recipe=text,
  data=DATA,
  val=DATA,
  config=arguments.one(Mapping, 'settings by name, such as {"steps": 500}'),
  network=arguments.FUNCTION,
  layers=NAMES,
  colours=COLOURS,
  terms=text,
  **dict.fromkeys(["workdir", "init", "root", "scores", "paper", "cache"], PATH),
  **dict.fromkeys(["symbols", "scans"], PATHS),
)
def train(
  recipe: str = "default",
  *,
  workdir: Path,
  data: Path | Sequence[Path | Example] = (),
  val: Path | Sequence[Path | Example] = (),
  config: Mapping[str, object] | None = None,
  init: Path | None = None,
  network: Builder | None = None,
  stages: str | int | None = None,
  root: Path = "data",
  symbols: Path | Sequence[Path] = (),
  scans: Path | Sequence[Path] = (),
  teacher: Path | None = None,
  scores: Path | None = None,
  paper: Path | None = None,
  layers: Sequence[str] = (),
  colours: Sequence[int] = (),
  cache: Path | None = None,
  terms: str = "",
) -> Training:
  """Trains a model, as `staffjax train` does. The same call resumes a run that was stopped.

  On an accelerator, worker processes make the patches. They import your script, so call this
  under `if __name__ == "__main__":`.

  Args:
    recipe: A recipe's name.
    workdir: Where the run keeps its state, curves and best model.
    data: Datasets to train on, or pages of them.
    val: The same to validate on. Without any, a part of `data` is set aside.
    config: Changes to the recipe, such as `{"steps": 500, "optimiser.rate": 1e-3}`.
    init: A model to start from: a name, model folder or workdir.
    network: A Flax NNX module's class, to train in place of the recipe's network. It is called
      with the keyword `rngs`. The module turns floats from 0 to 1 of shape (batch, height, width,
      channels) into one logit a pixel, for "symbol", or one a class. It may state its `halo` (the
      context that it needs, 32 if unstated), its `stride` (32) and `colour` (False).
    stages: Run these stages of a shipped model's recipe: "all", a number, or a range like "2-3".
    root: With `stages`, the folder that `staffjax data` built.
    symbols: Datasets whose symbols the generator lays over new staves.
    scans: Folders of unlabelled scans. A model labels what is certain on them.
    teacher: That model. By default `init`, or else `default`.
    scores: A folder of MusicXML files, for the generator to engrave.
    paper: A folder of pictures of blank paper, for generated damage.
    layers: As in `open_dataset`.
    colours: As in `open_dataset`.
    cache: Where pages are cached, to share them between runs. By default in the workdir.
    terms: The terms of your data, for the model's card.

  Raises:
    StaffjaxError: A setting or dataset is wrong, the loss diverged, or SIGTERM stopped the run.
  """
  if network and stages is not None:
    raise UsageError("stages make the shipped models. Leave them out to train your own network.")
  (data_folders, data_pages), (val_folders, val_pages) = _parted(data), _parted(val)
  sources = Sources(
    data=data_folders,
    val=val_folders,
    data_pages=data_pages,
    val_pages=val_pages,
    symbols=as_paths(symbols),
    paper=os.fspath(paper or ""),
    scores=os.fspath(scores or ""),
    scans=as_paths(scans),
    layers=tuple(layers),
    colours=tuple(colours),
  )
  request = Request(
    recipe=recipe,
    changes={key: settings.as_text(value) for key, value in (config or {}).items()},
    sources=sources,
    init=os.fspath(init or ""),
    teacher=os.fspath(teacher or ""),
    network=network,
    cache=pathlib.Path(cache) if cache else None,
    terms=terms,
  )
  folder = last = pathlib.Path(workdir)
  if stages is None:
    progress = run_training(dataclasses.replace(request, command=_command(request, folder)), folder)
  else:
    progress, last = run_stages(request, str(stages), pathlib.Path(root), folder)
  record = begun(last, network)
  assert record
  return Training(
    model=folder / "model",
    step=progress.step,
    best_step=progress.best_step,
    best_score=progress.best_score,
    measure=measure_of(record.recipe),
    history=tuple(read_metrics(last)),
  )


def _parted(data: Path | Sequence[Path | Example]) -> tuple[tuple[str, ...], tuple[Example, ...]]:
  items = [data] if isinstance(data, str | os.PathLike) else data
  folders = as_paths([item for item in items if not isinstance(item, Example)])
  return folders, tuple(item for item in items if isinstance(item, Example))


def _command(request: Request, folder: pathlib.Path) -> str:
  if request.network or request.sources.data_pages or request.sources.val_pages:
    return f"staffjax.train({request.recipe!r}, config={request.changes!r}, ...)"
  colours = [f"{colour:06x}" for colour in request.sources.colours]
  flags = {"recipe": request.recipe, **settings.to_json(request.sources)}
  flags |= {"colours": colours, "init": request.init, "teacher": request.teacher}
  words = [f"--{name}={settings.as_text(value)}" for name, value in flags.items() if value]
  words += [f"--config.{key}={value}" for key, value in request.changes.items()]
  return shlex.join(["staffjax", "train", *words, f"--workdir={folder}"])
