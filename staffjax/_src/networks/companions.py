"""The staff finder and the scale network that serve a labeller."""

import functools
import pathlib

from staffjax._src.networks.architectures import Finder
from staffjax._src.networks.folder import Model, read_model, shipped_folder
from staffjax._src.system.errors import UsageError

FINDERS = ("finder", "finder_open")
# Words in the terms of weights that are not free for all use.
_RESTRICTED = ("Non-commercial", "no licence")


def companions(labeller: Model) -> dict[str, Model]:
  return {"finder": _finder(finder_name(labeller), labeller.source), "scale": _shipped("scale")}


def finder_name(labeller: Model) -> str:
  """A card that names no finder gets the best one that adds nothing to the model's own terms."""
  if labeller.reading.finder:
    return labeller.reading.finder
  about: object = labeller.about
  terms = ""
  while isinstance(about, dict):
    terms, about = f"{terms} {about.get('terms')}", about.get("init")
  return FINDERS[not any(words in terms for words in _RESTRICTED)]


def _finder(name: str, source: str) -> Model:
  if name in FINDERS:
    return _shipped(name)
  folder = pathlib.Path(name)
  model = read_model(folder / "model" if (folder / "model").is_dir() else folder)
  if not isinstance(model.architecture, Finder):
    raise UsageError(f"{source}: its finder, {name}, is a {model.architecture.kind} network.")
  return model


@functools.cache
def _shipped(name: str) -> Model:
  return read_model(shipped_folder(name))
