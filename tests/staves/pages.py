"""Small labelled pages whose staves are known exactly."""

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import axes
from staffjax._src.pages.staves.staff import Staff


def staff(top, left=30, right=770, *, lines=5, spacing=14, thickness=2, wave=0.0, offsets=None):
  x = np.linspace(left, right, 40)
  offsets = spacing * np.arange(lines) if offsets is None else offsets
  rows = top + wave * np.sin(x / 130) + np.asarray(offsets, float)[:, None]
  return Staff(
    lines=tuple(np.c_[x, row] for row in rows),
    spacing=float(spacing * (len(rows) > 1)),
    thickness=thickness,
  )


def draw(staves, shape=(400, 800), *, notes=True):
  """Labels with the staves' lines and, every five spacings, a note on each."""
  labels = np.zeros(shape, np.uint8)
  for one in staves:
    for line in one.lines:
      x = np.arange(round(line[0, 0]), round(line[-1, 0]) + 1)
      top = np.floor(np.interp(x, *line.T) - one.thickness / 2 + 1).astype(int)
      labels[top + np.arange(one.thickness)[:, None], x] = label.STAFF
  for one in staves if notes else ():
    size = round(one.spacing) or 14
    left, right = one.ends[:, 0].astype(int)
    for n, x in enumerate(range(left + 3 * size, right - 2 * size, 5 * size)):
      y = round(np.interp(x, *one.lines[-1 - n % min(3, len(one.lines))].T))
      cv2.ellipse(labels, (x, y), (size * 2 // 3, size // 2), -20, 0, 360, label.SYMBOL, -1)
      labels[max(0, y - 3 * size) : y, x + size // 2 : x + size // 2 + 2] = label.SYMBOL
  return labels


def rotate(labels, staves, angle):
  """Turns a page clockwise, on a canvas that holds all of it."""
  side = int(np.hypot(*labels.shape))
  turn = axes(angle)
  shift = side // 2 - np.array(labels.shape[::-1]) // 2 @ turn
  turned = cv2.warpAffine(labels, np.c_[turn.T, shift], (side, side), flags=cv2.INTER_NEAREST)
  return turned, [
    Staff(lines=tuple(p @ turn + shift for p in s.lines), spacing=s.spacing, thickness=s.thickness)
    for s in staves
  ]


def page_of(labels, **details):
  return Page.of((labels == 0) * np.uint8(255), **details)


def result_of(labels, angle=0.0, **details):
  return MethodResult(labels=labels, method="truth", _page=page_of(labels, **details), _angle=angle)
