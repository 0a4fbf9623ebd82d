"""Distillation: labels for real pages that are drawn from a teacher's probabilities.

The expected cross-entropy with such labels is that with the probabilities themselves, and they
pass through every network's augmentation and loss as any labels do.
"""

import dataclasses
import functools
import zlib

import numpy as np
from jaxtyping import UInt8

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.labelling.pseudo_labels import scans_in
from staffjax._src.networks.folder import Model
from staffjax._src.pages import labels as label
from staffjax._src.pipeline.method import NetworkMethod

# The pixels of a block this wide share one draw, so a doubtful stroke is kept or lost in one piece.
_BLOCK = 16


def distilled(folder: str, teacher: Model) -> list[Example]:
  """One example for each scan, labelled everywhere: junctions and faint marks too."""
  pages, method = scans_in(folder), NetworkMethod(teacher)

  def load(example: Example) -> LabelledPage:
    page = example.load().page
    result = method.separate(page, probabilities=True)
    assert result.probabilities is not None
    odds = result.probabilities
    if page.bilevel:
      # The page itself says what is ink.
      odds = odds * (page.gray == 0)[..., None]
      odds[..., label.BACKGROUND] = page.gray != 0
    labels = drawn_labels(np.random.default_rng(zlib.crc32(example.name.encode())), odds)
    labels = np.where(odds.any(axis=-1), labels, result.labels)
    return LabelledPage(page=page, labels=labels, staves=tuple(result.staves))

  variant = f"distilled from {method.fingerprint}"
  return [dataclasses.replace(e, load=functools.partial(load, e), variant=variant) for e in pages]


def drawn_labels(
  rng: np.random.Generator, odds: UInt8[np.ndarray, "height width classes"]
) -> label.Labels:
  """Each pixel takes each class with a chance in proportion to its `odds`."""
  height, width, _ = odds.shape
  blocks = rng.random((height // _BLOCK + 1, width // _BLOCK + 1), np.float32)
  draws = blocks.repeat(_BLOCK, axis=0).repeat(_BLOCK, axis=1)[:height, :width]
  sums = odds.cumsum(axis=-1, dtype=np.uint16)
  return (sums[..., :-1] <= (draws * sums[..., -1])[..., None]).sum(axis=-1, dtype=np.uint8)
