"""What happens to staves on their way to a picture: they fade, curl or are smeared."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Rng, chance, pick, wobble
from staffjax._src.data.synthesis.drawing import STAFF, Drawing, move_staves, stroke
from staffjax._src.pages.staves.geometry import resample


def with_faint_line(rng: Rng, page: Drawing) -> Drawing:
  """On most staves the first or the last line is pale, or shows only here and there."""
  planes, width = page.planes.copy(), page.planes.shape[1]
  for staff in page.staves:
    if len(staff.lines) > 3 and chance(rng, 0.7):
      along = np.zeros(planes.shape[:2], np.uint8)
      stroke(along, pick(rng, (staff.lines[0], staff.lines[-1])), 0.7 * staff.spacing)
      left = rng.uniform(0.25, 0.55) + rng.uniform(0, 0.2) * wobble(rng, width, 4 * page.spacing)
      ys, xs = along.nonzero()
      planes[ys, xs, STAFF] = planes[ys, xs, STAFF] * left.clip(0, 1)[xs]
  return dataclasses.replace(page, planes=planes)


def shaken(rng: Rng, page: Drawing) -> Drawing:
  """Smeared, or doubled, by up to half a spacing in any direction."""
  reach = round(page.spacing / 2)
  path = reach + np.outer(np.linspace(-1, 1, 9), rng.uniform(-0.5, 0.5, 2) * reach)
  kernel = np.zeros((2 * reach + 1,) * 2, np.float32)
  xs, ys = np.rint(path[:: pick(rng, (1, 1, 8))]).astype(int).T
  np.add.at(kernel, (ys, xs), 1 / len(xs))
  return dataclasses.replace(page, planes=cv2.filter2D(page.planes, -1, kernel))


def curled(rng: Rng, page: Drawing) -> Drawing:
  """Towards one side the staves bend ever more steeply, and their notes are foreshortened."""
  height, width = page.planes.shape[:2]
  reach, way = page.spacing * rng.uniform(4, 16), pick(rng, (1, -1))
  xs, ys = np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)[:, None]
  fall = reach * np.exp(-xs[::way] / reach)
  columns = xs - way * rng.uniform(0.1, 0.9) * fall
  # Rows close in on the one that lies straight below the camera.
  centre, stretch = height * rng.uniform(-0.3, 1.3), 1 + rng.uniform(0.2, 0.7) * fall / height
  source = np.broadcast_arrays(columns, centre + (ys - centre) * stretch)
  planes = cv2.remap(page.planes, np.dstack(source).astype(np.float32), None, cv2.INTER_LINEAR)

  def move(line: np.ndarray) -> np.ndarray:
    x, y = resample(line, 200).T
    x = np.interp(x, columns, xs)
    return np.c_[x, centre + (y - centre) / np.interp(x, xs, stretch)]

  return dataclasses.replace(page, planes=planes, staves=move_staves(page.staves, move))
