"""Method names, and the method behind each."""

import os
import pathlib

from staffjax._src.models.folder import Model, read_model
from staffjax._src.result import Method
from staffjax._src.system.errors import UsageError

NETWORKS = ("default", "open", "manuscript", "sae", "gan", "unet", "pixel_cnn")
CLASSICAL = ("stave_dp", "lth", "alth")


def load_model(method: str | os.PathLike[str]) -> Model:
  if method in CLASSICAL:
    raise UsageError(f"{method} is a classical method and has no weights. Name a network.")
  return read_model(_model_folder(method))


def _model_folder(method: str | os.PathLike[str]) -> pathlib.Path:
  """The folder of a shipped model, a model of the user's, or a workdir's best model."""
  if isinstance(method, str) and method in NETWORKS:
    package = pathlib.Path(__file__).parents[2]
    in_wheel = package / "_checkpoints"
    return (in_wheel if in_wheel.is_dir() else package.parent / "checkpoints") / method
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
  tile: int | None = None,
  binarize: str | None = None,
  staff_lines: int = 5,
  mask_background: bool = False,
) -> Method:
  if isinstance(method, str) and method in CLASSICAL:
    from staffjax._src.classical.method import ClassicalMethod

    return ClassicalMethod(
      method, binarize=binarize, staff_lines=staff_lines, mask_background=mask_background
    )
  model = load_model(method)
  from staffjax._src.inference.method import NetworkMethod

  return NetworkMethod(model, name=str(method), tile=tile)
