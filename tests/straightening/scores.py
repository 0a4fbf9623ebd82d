"""Small scores with barlines and clefs, flat or photographed."""

import dataclasses

import cv2
import numpy as np

from benchmarks.camera import Photograph
from staffjax._src.data.synthesis.drawing import Drawing, exact_labels
from staffjax._src.pages import labels as label
from tests.staves.pages import draw, result_of, staff

SHAPE = (640, 800)
PIANO = [staff(top, 50, 750) for top in (60, 190, 370, 500)]


def engraved(staves=PIANO, systems=((0, 1), (2, 3)), shape=SHAPE, bars=(0, 0.31, 0.68, 1)):
  """Labels with notes, a blot for each clef, and barlines through each system."""
  labels = draw(staves, shape)
  for one in staves:
    x, y = np.rint(one.ends[0]).astype(int)
    cv2.ellipse(labels, (x + 22, y), (9, 36), 0, 0, 360, label.SYMBOL, 5)
  for system in systems:
    first, last = staves[system[0]], staves[system[-1]]
    top, bottom = round(first.lines[0][0, 1]), round(last.lines[-1][0, 1])
    for x in np.interp(bars, [0, 1], first.ends[:, 0]).astype(int):
      labels[top : bottom + 2, x : x + 3] = label.SYMBOL
  return labels


def photographed(camera, labels, staves=PIANO):
  """The result of a faultless method, and the photograph that it saw."""
  photograph = Photograph(Drawing.from_labels(labels, 14, tuple(staves)), camera)
  angle = (camera.roll + 90) % 180 - 90
  return result_of(exact_labels(photograph.drawing.planes), angle), photograph


def with_staves(labels, staves):
  """A result whose staves are given, as a faulty tracer might give them."""
  return dataclasses.replace(result_of(labels), _staves=tuple(staves))


def dark_rows(pixels, share=0.7):
  """The middles of the bands of rows that are mostly ink."""
  dark = (pixels < 140).mean(axis=1) > share
  start, stop = np.flatnonzero(np.diff(dark, prepend=False, append=False)).reshape(-1, 2).T
  return (start + stop - 1) / 2
