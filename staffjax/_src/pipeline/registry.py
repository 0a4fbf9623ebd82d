"""Method names, and the method behind each."""

import dataclasses
import os
import pathlib

from staffjax._src.networks.architectures import Builder, Own
from staffjax._src.networks.companions import FINDERS
from staffjax._src.networks.folder import Model, read_model, shipped_folder
from staffjax._src.pages.result import Method
from staffjax._src.pipeline.names import CLASSICAL, NETWORKS
from staffjax._src.system import arguments
from staffjax._src.system.errors import UsageError

# `cascade` labels the scans that `default` learns from; `manuscript` starts from `compact_open`.
# Recipes for cascades that are told to start from `open` need `cascade_open`.
SHIPPED = (*NETWORKS, *FINDERS, "scale", "outline", "cascade", "cascade_open", "compact_open")


@arguments.checked(method=arguments.one(str | os.PathLike, "a name, or a model's folder"))
def load_model(method: str | os.PathLike[str], network: Builder | None = None) -> Model:
  """`network` makes the module of a model whose network is its maker's own."""
  if method in CLASSICAL:
    raise UsageError(f"{method} is a classical method and has no weights. Name a network.")
  model = read_model(_model_folder(method))
  if network is None and isinstance(model.architecture, Own):
    raise UsageError(
      f"{method}: its network, {model.architecture.name}, is its maker's own, and loading a model "
      "never runs code. Give the class in Python: staffjax.load(path, network=TheClass)."
    )
  if network is None:
    return model
  if not isinstance(model.architecture, Own):
    raise UsageError(f"{method}: its network is one of staffjax's. Leave out network.")
  return dataclasses.replace(
    model, architecture=dataclasses.replace(model.architecture, builder=network)
  )


def _model_folder(method: str | os.PathLike[str]) -> pathlib.Path:
  """The folder of a shipped model, a model of the user's, or a workdir's best model."""
  if isinstance(method, str) and method in SHIPPED:
    return shipped_folder(method)
  path = pathlib.Path(method)
  if not path.is_dir():
    raise UsageError(
      f"unknown method {str(method)!r}: it is no folder and no method's name. "
      f"Choose from {', '.join(NETWORKS + CLASSICAL)}, or give a model folder or workdir."
    )
  return path / "model" if (path / "model").is_dir() else path


def load_method(
  method: str | os.PathLike[str],
  *,
  network: Builder | None = None,
  tile: int | None = None,
  batch: int | None = None,
  precision: str = "auto",
  device: int | None = None,
  binarize: str | None = None,
  staff_lines: int = 5,
  mask_background: bool | None = None,
  accurate_lines: bool = True,
  ink: float = 0.0,
  min_speck: float = 0.0,
) -> Method:
  if isinstance(method, str) and method in CLASSICAL:
    from staffjax._src.classical.method import ClassicalMethod

    return ClassicalMethod(
      method,
      binarize=binarize,
      staff_lines=staff_lines,
      mask_background=bool(mask_background),
      accurate_lines=accurate_lines,
      ink=ink,
      min_speck=min_speck,
    )
  model = load_model(method, network)
  from staffjax._src.pipeline import devices
  from staffjax._src.pipeline.method import NetworkMethod

  on = devices.for_inference(device)
  return NetworkMethod(
    model,
    name=str(method),
    tile=tile,
    batch=batch,
    precision=precision,
    on=on,
    ink=ink,
    min_speck=min_speck,
    mask_background=mask_background is not False,
  )
