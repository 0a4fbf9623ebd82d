"""Sets a validation part aside: whole pages where there are enough, else blocks of each page."""

import dataclasses
import functools
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask


def split(examples: Sequence[Example], share: float) -> tuple[list[Example], list[Example]]:
  """The examples to train on, and those to validate on. No labelled pixel is in both."""
  if not share:
    return list(examples), []
  count = round(len(examples) * share)
  if count and len(examples) >= 5:
    aside = set(np.random.default_rng(0).permutation(len(examples))[:count].tolist())
    return (
      [example for index, example in enumerate(examples) if index not in aside],
      [example for index, example in enumerate(examples) if index in aside],
    )
  return [_part(e, share, False) for e in examples], [_part(e, share, True) for e in examples]


def blocks_aside(labels: label.Labels, share: float) -> Mask:
  """About `share` of the labelled area, in blocks spread over its inked parts."""
  labelled = labels != label.UNLABELLED
  side = max(4, round(np.sqrt(np.count_nonzero(labelled) / 120)))
  height, width = labels.shape
  ink = np.pad(labelled & (labels > 0), ((0, -height % side), (0, -width % side)))
  grid = ink.reshape(-1, side, ink.shape[1] // side, side).any(axis=(1, 3))
  inked = np.random.default_rng(0).permutation(np.flatnonzero(grid))
  chosen = np.zeros(grid.shape, np.uint8)
  chosen.flat[inked[: max(1, round(len(inked) * share))]] = 1
  blocks = cv2.resize(chosen, None, fx=side, fy=side, interpolation=cv2.INTER_NEAREST)
  return blocks[:height, :width].astype(bool)


def _part(example: Example, share: float, aside: bool) -> Example:
  def load() -> LabelledPage:
    loaded = example.load()
    keep = blocks_aside(loaded.labels, share) == aside
    labels = np.where(keep, loaded.labels, np.uint8(label.UNLABELLED))
    return dataclasses.replace(loaded, labels=labels)

  variant = f"{example.variant} blocks {share} {aside}"
  return dataclasses.replace(
    example, load=functools.cache(load) if aside else load, variant=variant
  )
