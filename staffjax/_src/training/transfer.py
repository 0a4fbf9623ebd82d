"""Starts a network from another's weights, across colour and gray and across class counts."""

import numpy as np

from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.system.errors import UsageError

_LUMA = np.array([0.299, 0.587, 0.114], np.float32)[:, None]


def transferred(source: Model, fresh: dict[str, np.ndarray], classes: int) -> dict[str, np.ndarray]:
  """`source`'s weights in the shapes of `fresh`. A new class starts as a weaker symbol."""
  weights = {}
  for name, wanted in fresh.items():
    array = source.weights.get(name)
    if array is not None and array.shape != wanted.shape:
      array = _fit_classes(name, array, len(source.classes), classes)
      if array.ndim == 4 and {array.shape[2], wanted.shape[2]} == {1, 3}:
        array = array * _LUMA if wanted.shape[2] == 3 else array.sum(2, keepdims=True)
    if array is None or array.shape != wanted.shape:
      raise UsageError(
        f"{source.source}: its architecture is not the recipe's (weight {name} differs). "
        "Start from a model of the same architecture, or leave out --init."
      )
    weights[name] = array
  return weights


def _fit_classes(name: str, array: np.ndarray, old: int, new: int) -> np.ndarray:
  layer, kind = name.split("/")[-2:]
  # The gate has no output for the background.
  first = {"output": 0, "gate": 1}.get(layer)
  if first is None or old == new or array.shape[-1] % (old - first):
    return array
  added = np.arange(first, new) >= old
  parents = np.where(added, min(label.SYMBOL, old - 1), np.arange(first, new)) - first
  grouped = array.reshape(*array.shape[:-1], -1, old - first)[..., parents]
  if kind == "bias":
    grouped = grouped - added.astype(np.float32)
  return grouped.reshape(*array.shape[:-1], -1)
