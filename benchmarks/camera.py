"""Photographs a drawn page with a pinhole camera. The mapping is known exactly, both ways."""

import dataclasses

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from staffjax._src.data.synthesis.drawing import Drawing, move_staves
from staffjax._src.data.synthesis.warp import Points, refine
from staffjax._src.pages.staves.geometry import resample

POSES = ("skew", "perspective", "binding", "opening", "waves", "sideways")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Camera:
  """Lengths are in page widths, angles in degrees, and points count from the centre of the page.

  Attributes:
    roll: The page's turn in the picture, clockwise.
    pitch: Its tilt about the horizontal axis.
    yaw: Its tilt about the vertical axis.
    spine: Where the binding is: -0.5 is the left edge, and 0 the middle of an opening.
    curl: How steeply the paper dives into the binding.
    curl_width: The distance over which that slope falls to a third.
    ripple: The steepest slope of waves across the page.
  """

  roll: float = 0.0
  pitch: float = 0.0
  yaw: float = 0.0
  distance: float = 1.3
  spine: float = -0.5
  curl: float = 0.0
  curl_width: float = 0.12
  ripple: float = 0.0

  @classmethod
  def draw(cls, rng: np.random.Generator, pose: str) -> "Camera":
    """A camera for one of `POSES`."""

    def either_way(low: float, high: float) -> float:
      return float(rng.choice([-1, 1]) * rng.uniform(low, high))

    if pose == "skew":
      return cls(roll=either_way(1, 25))
    if pose == "perspective":
      return cls(roll=either_way(0, 8), pitch=either_way(10, 25), yaw=either_way(5, 20))
    held = cls(roll=either_way(0, 4), pitch=either_way(3, 15), yaw=either_way(0, 6))
    if pose == "waves":
      return dataclasses.replace(held, ripple=rng.uniform(8, 16))
    if pose == "sideways":
      return dataclasses.replace(held, roll=either_way(86, 94))
    return dataclasses.replace(
      held,
      spine=0.0 if pose == "opening" else either_way(0.5, 0.5),
      curl=rng.uniform(35, 55),
      curl_width=rng.uniform(0.08, 0.16) / (2 if pose == "opening" else 1),
    )

  def project(self, points: Points) -> Points:
    """From the paper to the picture."""
    along, x, z = self._profile()
    space = [
      np.interp(points[..., 0], along, x),
      points[..., 1],
      np.interp(points[..., 0], along, z),
    ]
    seen = np.stack(space, axis=-1) @ self._turn().T
    return seen[..., :2] / (1 + seen[..., 2:] / self.distance)

  def trace_back(self, points: Points) -> Points:
    """From the picture to the paper: where each ray meets it."""
    along, x, z = self._profile()
    eye = np.array([0, 0, -self.distance]) @ self._turn()
    rays = np.concatenate([points, np.full_like(points[..., :1], self.distance)], -1) @ self._turn()
    across = np.interp(rays[..., 0] / rays[..., 2], (x - eye[0]) / (z - eye[2]), along)
    down = eye[1] + rays[..., 1] / rays[..., 2] * (np.interp(across, along, z) - eye[2])
    return np.stack([across, down], axis=-1)

  def _turn(self) -> np.ndarray:
    return Rotation.from_euler("xyz", [self.pitch, self.yaw, self.roll], degrees=True).as_matrix()

  def _profile(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distance along the paper, and the x and depth that it reaches. Paper does not stretch."""
    along, step = np.linspace(-0.55, 0.55, 2201, retstep=True)
    away = along - self.spine
    dive = -np.sign(away) * self.curl * np.exp(-np.abs(away) / self.curl_width)
    slope = np.radians(dive + self.ripple * np.sin(along * 16))
    x, z = (np.cumsum(part) * step for part in (np.cos(slope), np.sin(slope)))
    return along, x - x[len(x) // 2], z - np.median(z)


class Photograph:
  """A drawing as a camera sees it, on a canvas that holds all of it."""

  def __init__(self, flat: Drawing, camera: Camera) -> None:
    self.camera, self._width = camera, flat.planes.shape[1]
    self._centre = (np.array(flat.planes.shape[1::-1]) - 1) / 2
    steps = np.linspace(-1, 1, 33)
    sheet = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2) * self._centre
    seen = camera.project(sheet / self._width) * self._width
    self._corner = seen.min(axis=0)
    width, height = np.ceil(np.ptp(seen, axis=0)).astype(int) + 1
    xs, ys = ((np.arange(-1, n // 8 + 2) + 0.5) * 8 - 0.5 for n in (width, height))
    source = refine(self.to_paper(np.stack(np.meshgrid(xs, ys), axis=-1)), height, width)
    self.drawing = dataclasses.replace(
      flat,
      planes=cv2.remap(flat.planes, source, None, cv2.INTER_LINEAR),
      staves=move_staves(flat.staves, lambda line: self.from_paper(resample(line, 100))),
    )

  def from_paper(self, points: Points) -> Points:
    return self.camera.project((points - self._centre) / self._width) * self._width - self._corner

  def to_paper(self, points: Points) -> Points:
    on_paper = self.camera.trace_back((points + self._corner) / self._width)
    return on_paper * self._width + self._centre
