"""The damaged symbols of a result, one by one, for the benchmarks of the review."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.pages.doubt.places import Box
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import MethodResult
from staffjax._src.training.evaluation import boxed, damage


@dataclasses.dataclass(frozen=True, eq=False)
class Fault:
  """`pixels` are those of the true symbol in `box`; all of them where the truth is only a box."""

  box: Box
  pixels: Mask

  def meets(self, box: Box) -> bool:
    left, top, right, bottom = (np.array(box) - np.tile(self.box[:2], 2)).clip(0)
    return bool(self.pixels[top:bottom, left:right].any())


def faults_of(result: MethodResult, truth: LabelledPage) -> list[Fault]:
  if truth.boxes:
    opened = boxed.assess(result.symbols, result.staves, truth.boxes).opened
    return [Fault(box, np.ones((box[3] - box[1], box[2] - box[0]), bool)) for box in opened]
  harm, faults = damage.assess(result.labels, truth.labels), []
  for number in np.flatnonzero(harm.damaged) if harm else ():
    assert harm
    symbol = harm.symbols == number
    x, y, width, height = cv2.boundingRect(symbol.view(np.uint8))
    faults.append(
      Fault((x, y, x + width, y + height), symbol[y : y + height, x : x + width].copy())
    )
  return faults
