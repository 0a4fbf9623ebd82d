"""Cuts the worst damaged symbols out of each set, with the truth and every method's result."""

import base64
import dataclasses
from collections.abc import Mapping

import numpy as np

from staffjax._src.data.datasets.boxes import Box
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.png import encode_pixels
from staffjax._src.pages.page import Pixels
from staffjax._src.training.evaluation.pictures import result_picture
from staffjax._src.training.evaluation.scoring import Assessment

_SHOWN = 40  # symbols of each set
_MARGIN = 12  # pixels around a symbol


@dataclasses.dataclass(frozen=True, kw_only=True)
class Symbol:
  """A symbol that at least one method damaged.

  Attributes:
    severity: How many methods damaged it, and then their wrong pixels over its true ones.
    pictures: The heading, the caption and a PNG in Base64 of the page, the truth and each result.
  """

  severity: tuple[int, float]
  page: str
  box: Box
  pictures: list[tuple[str, str, str]]


class Gallery:
  """Keeps the worst symbols of each set, worst first, and counts them all."""

  def __init__(self) -> None:
    self.worst: dict[str, list[Symbol]] = {}
    self.counts: dict[str, int] = {}

  def add(self, found: Mapping[str, Assessment]) -> None:
    """Takes one page, as each method left it."""
    harms = {
      method: each.harm.by_box() if each.harm else dict.fromkeys(each.opened_notes or (), "opened")
      for method, each in found.items()
    }
    if boxes := sorted({box for harm in harms.values() for box in harm}):
      name = next(iter(found.values())).score.set
      symbols = [*self.worst.get(name, ()), *(_symbol(box, found, harms) for box in boxes)]
      self.worst[name] = sorted(symbols, key=lambda s: s.severity, reverse=True)[:_SHOWN]
      self.counts[name] = self.counts.get(name, 0) + len(boxes)


def _symbol(box: Box, found: Mapping[str, Assessment], harms: dict[str, dict[Box, str]]) -> Symbol:
  left, top, right, bottom = box
  crop = np.s_[max(top - _MARGIN, 0) : bottom + _MARGIN, max(left - _MARGIN, 0) : right + _MARGIN]
  first = next(iter(found.values()))
  truth = first.truth.labels[crop]
  pictures = [("page", "", _encoded(first.truth.page.pixels[crop]))]
  if first.harm:
    pictures.append(("truth", "", _encoded(result_picture(truth, truth))))
  true, wrong = truth >= label.SYMBOL, []
  for method, each in found.items():
    labels = each.labels[crop]
    # With boxes alone no pixel is known to be wrong.
    picture = result_picture(labels, truth if first.harm else labels)
    pictures.append((method, harms[method].get(box, "whole"), _encoded(picture)))
    if box in harms[method]:
      wrong.append(
        float(((labels >= label.SYMBOL) != true).sum() / true.sum()) if first.harm else 0
      )
  return Symbol(
    severity=(len(wrong), sum(wrong)), page=first.score.page, box=box, pictures=pictures
  )


def _encoded(pixels: Pixels) -> str:
  return base64.b64encode(encode_pixels(np.ascontiguousarray(pixels))).decode()
