"""What each pixel of a scene should come out as, and what a wrong answer there would do.

A cut costs two or three pixels, so a loss that counts all pixels alike hardly sees it.
"""

import enum

import cv2
import numpy as np
from jaxtyping import UInt8

from staffjax._src.data.patches import junctions
from staffjax._src.data.patches.scenes import Scene
from staffjax._src.pages import labels as label

Targets = UInt8[np.ndarray, "height width"]


class Target(enum.IntEnum):
  """Paper comes first, then staff, then symbol."""

  UNKNOWN = 0
  # Paper clear of all ink, in which any would be a speck; beside a line; and beside a symbol.
  PAPER = 1
  BESIDE_LINE = 2
  BESIDE_SYMBOL = 3
  STAFF = 4
  # A short stretch of line that would join two symbols if it were left.
  GAP = 5
  SYMBOL = 6
  # Deep inside a head or a beam, where a wrong answer is a hole.
  SOLID = 7
  # The middle of a thin stroke; the same in a line's rows; and both where they close a hole.
  SPINE = 8
  HIDDEN_SPINE = 9
  RIM = 10
  HIDDEN_RIM = 11


_OF_LABEL = np.full(256, Target.SYMBOL, np.uint8)
_OF_LABEL[[label.BACKGROUND, label.STAFF, label.UNLABELLED]] = (
  Target.PAPER,
  Target.STAFF,
  Target.UNKNOWN,
)
_OF_ROLE = np.zeros(256, np.uint8)
_OF_ROLE[[junctions.SPINE, junctions.HIDDEN_SPINE, junctions.GAP]] = (
  Target.SPINE,
  Target.HIDDEN_SPINE,
  Target.GAP,
)


def targets_of(scene: Scene) -> Targets:
  labels = scene.labels
  symbols = cv2.inRange(labels, label.SYMBOL, label.UNLABELLED - 1)
  targets = cv2.LUT(labels, _OF_LABEL)
  paper = labels == label.BACKGROUND
  targets[paper & _near(labels == label.STAFF, 2)] = Target.BESIDE_LINE
  targets[paper & _near(symbols, 2)] = Target.BESIDE_SYMBOL
  targets[cv2.erode(symbols, np.ones((5, 5), np.uint8)) > 0] = Target.SOLID
  roles = junctions.roles(scene.whole, scene.spacing) * (scene.whole == labels)
  targets = cv2.max(targets, cv2.LUT(roles, _OF_ROLE))
  # All that a flood from the border does not reach is a hole.
  flooded = cv2.copyMakeBorder(symbols, 1, 1, 1, 1, cv2.BORDER_CONSTANT)
  cv2.floodFill(flooded, None, (0, 0), 255)
  holes = cv2.morphologyEx(~flooded[1:-1, 1:-1], cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
  closing = _near(holes, 2 + round(0.1 * scene.spacing))
  targets[(targets >= Target.SPINE) & closing] += Target.RIM - Target.SPINE
  return targets


def _near(mask: np.ndarray, pixels: int) -> np.ndarray:
  return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)) > 0
