"""Grafting: starts a network from those weights of another kind of network that fit it."""

import numpy as np

from staffjax._src.networks.folder import Model

# For each layer of a perceptron, by its stored name, the axes that do not count hidden units.
_FIXED_AXES = {"hidden": np.s_[:0], "output": np.s_[-1:], "heads": np.s_[-1:]} | dict.fromkeys(
  ("sight", "advice", "surround", "along", "tint"), np.s_[:-1]
)


def grafted(source: Model, fresh: dict[str, np.ndarray], classes: int) -> dict[str, np.ndarray]:
  """A layer that `source` lacks starts fresh, and weak so as not to upset the others.

  One that is only narrower there gains units that nothing reads yet.
  """
  weights = {}
  for name, wanted in fresh.items():
    array = source.weights.get(name)
    if array is not None and _only_wider(name, array.shape, wanted.shape):
      array = _widened(array, np.array(wanted))
    if array is None or array.shape != wanted.shape:
      array = np.asarray(wanted) * (0.1 if name.split("/")[-2] in ("along", "tint") else 1)
    weights[name] = array
  return weights


def _only_wider(name: str, old: tuple[int, ...], new: tuple[int, ...]) -> bool:
  """Whether it is a perceptron's layer, and differs in its number of hidden units alone."""
  fixed = _FIXED_AXES.get(name.removeprefix("junctions/").partition("/")[0], np.s_[:])
  return old[fixed] == new[fixed] and all(a <= b for a, b in zip(old, new, strict=False))


def _widened(array: np.ndarray, fresh: np.ndarray) -> np.ndarray:
  fresh[..., : array.shape[-1]] = 0
  fresh[tuple(map(slice, array.shape))] = array
  return fresh
