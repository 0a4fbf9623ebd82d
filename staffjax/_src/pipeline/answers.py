"""The pictures that a page program gives: their scales, and how they are cropped and joined."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from staffjax._src.networks.architectures import Finder
from staffjax._src.pages.staves.maps import shrink_factor
from staffjax._src.pipeline.tiling import Pair

# A program gives the worst risk of each kind in each block of this side.
RISK_BLOCK = 16

Answer = dict[str, np.ndarray]


def steps_of(metadata: Mapping[str, Any]) -> dict[str, Pair]:
  """The page's rows and columns in one of each picture that a program gives."""
  factor = int(shrink_factor(metadata["spacing"]))
  return {"outputs": (1, 1), "risks": (RISK_BLOCK,) * 2, "maps": (factor, factor * Finder.block[1])}


def extent_in(shape: tuple[int, ...], step: Pair) -> Pair:
  return -(-shape[0] // step[0]), -(-shape[1] // step[1])


def paste(whole: Answer, name: str, part: np.ndarray, corner: Pair, page: Any, step: Pair) -> None:
  """Puts a part of one of a page's pictures in its place, as far as the page goes."""
  if name not in whole:
    whole[name] = np.empty((*extent_in(page, step), part.shape[2]), np.uint8)
  place = whole[name][corner[0] // step[0] :, corner[1] // step[1] :][: len(part), : part.shape[1]]
  place[...] = part[: len(place), : place.shape[1]]


@functools.partial(jax.jit, static_argnums=1)
def cropped(answer: dict[str, jax.Array], extents: tuple[tuple[str, Pair], ...]) -> dict[str, Any]:
  return answer | {name: answer[name][:h, :w] for name, (h, w) in extents if name in answer}
