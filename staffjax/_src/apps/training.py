"""`staffjax.train`."""

import dataclasses
import os
import pathlib
from collections.abc import Mapping, Sequence

from staffjax._src.apps.sweep import run_sweep
from staffjax._src.data.datasets.example import DATA, Example
from staffjax._src.networks.architectures import Builder
from staffjax._src.system import arguments, settings
from staffjax._src.system.arguments import COLOURS, NAMES, PATH, PATHS, text
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import Path, as_paths
from staffjax._src.training.api import Training, training_of
from staffjax._src.training.corpus import Sources
from staffjax._src.training.run import Request, as_meant, run_training
from staffjax._src.training.stages import run_stages

_VALUES = arguments.several(object, "a list of values")


@arguments.checked(
  recipe=text,
  data=DATA,
  val=DATA,
  config=arguments.one(Mapping, 'settings by name, such as {"steps": 500}'),
  network=arguments.FUNCTION,
  layers=NAMES,
  colours=COLOURS,
  terms=text,
  sweep=arguments.one(Mapping, 'values by setting, such as {"seed": [0, 1]}'),
  shard=text,
  **dict.fromkeys(["teacher", "distil", "profile"], PATH),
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
  distil: Path | None = None,
  sweep: Mapping[str, Sequence[object]] | None = None,
  shard: str | None = None,
  profile: Path | None = None,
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
    distil: A model whose probabilities on the `scans` are learned, junctions and faint marks too.
    sweep: Values for settings, such as `{"seed": [0, 1]}`. Each combination is a run in a folder
      of `workdir`, and the best run is returned.
    shard: "I/N" makes only every Nth run of a sweep. By default that of a Slurm array's task.
    profile: A folder for a JAX trace of five steps.

  Raises:
    StaffjaxError: A setting or dataset is wrong, the loss diverged, or SIGTERM stopped the run.
  """
  if network and stages is not None:
    raise UsageError("stages make the shipped models. Leave them out to train your own network.")
  if sweep and stages is not None:
    raise UsageError("a sweep is of single runs. Leave out --stages, and name the data.")
  if shard and not sweep:
    raise UsageError("--shard shares out the runs of a sweep. Give --sweep, or leave it out.")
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
    distil=os.fspath(distil or ""),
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
    profile=pathlib.Path(profile) if profile else None,
    terms=terms,
  )
  folder = pathlib.Path(workdir)
  grid = {k: [*map(settings.as_text, _VALUES(k, values))] for k, values in (sweep or {}).items()}
  swept = {key: values[0] for key, values in grid.items() if values}
  request = as_meant(request, folder, "" if stages is None else str(stages), swept)
  if sweep:
    outcomes, comparison = run_sweep(request, grid, folder, shard)
    runs = tuple(training_of(outcome, outcome.workdir) for outcome in outcomes)
    best = max(runs, key=lambda run: run.best_score)
    return dataclasses.replace(best, runs=runs, comparison=comparison)
  if stages is None:
    return training_of(run_training(request, folder), folder)
  return training_of(run_stages(request, str(stages), pathlib.Path(root), folder), folder)


def _parted(data: Path | Sequence[Path | Example]) -> tuple[tuple[str, ...], tuple[Example, ...]]:
  items = [data] if isinstance(data, str | os.PathLike) else data
  folders = as_paths([item for item in items if not isinstance(item, Example)])
  return folders, tuple(item for item in items if isinstance(item, Example))
