"""usage: python remove_staff.py PAGE OUT.png

Writes a page's symbols as `staffjax remove` does, with the exported networks beside this file.
Needs numpy, opencv-python-headless and onnxruntime. The page must have dark ink on light paper.
"""

import json
import pathlib
import sys

import cv2
import numpy as np
import onnxruntime


def measure(scale: onnxruntime.InferenceSession, gray: np.ndarray) -> list[float]:
  """Spacing, angle, zoom, quarter turns and skew, from 3×3 and 9×9 windows at four sizes."""
  levels, windows = [gray], []
  for _ in range(3):
    even = np.pad(levels[-1], [(0, n == 1) for n in levels[-1].shape], "edge")
    even = even[: len(even) // 2 * 2, : even.shape[1] // 2 * 2]
    levels.append(cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
  for count, level in ((count, level) for count in (3, 9) for level in levels):
    padded = np.pad(level, [(0, max(0, 96 - n)) for n in level.shape], "edge")
    every = np.lib.stride_tricks.sliding_window_view(padded, (96, 96))
    spread = (np.arange(count)[:, None] + (np.arange(count) + 1) / (count + 1)) / count
    tops, lefts = spread * (len(padded) - 96), spread.T * (padded.shape[1] - 96)
    windows.append(every[tops.astype(int).ravel(), lefts.astype(int).ravel()])
  return scale.run(None, {"windows": np.concatenate(windows)})[0].tolist()


def level(rgb: np.ndarray, balance: bool) -> tuple[np.ndarray, float]:
  """The gain and offset that take the paper to 235 and the darkest ink to 20."""
  (height, width), luma = rgb.shape[:2], np.array([0.299, 0.587, 0.114])
  inner = rgb[height // 8 : height - height // 8, width // 8 : width - width // 8]
  sample = inner[:: max(2, height // 400) | 1, :: max(2, width // 400) | 1].reshape(-1, 3)
  gray = np.floor(sample @ luma + 0.5)
  ink, paper = np.quantile(gray, (0.003, 0.8), method="inverted_cdf")
  gain = min(215 / max(paper - ink, 1), 587.5 / max(paper, 64))
  gain, offset = (1, 0) if paper >= 235 and gain < 1 else (gain, 235 - paper * gain)
  mean = sample[abs(gray - paper) < 8].sum(0) + 1.0
  return gain / (np.clip(mean / (mean @ luma), 0.6, 1.5) if balance else np.ones(3)), offset


def label(folder: pathlib.Path, rgb: np.ndarray) -> np.ndarray:
  """0 for background, 1 for staff, and 2 or more for symbols."""
  about = json.loads((folder / "export.json").read_text())["page"]
  scale, labeller = (onnxruntime.InferenceSession(folder / f"{n}.onnx") for n in ("scale", "page"))
  gray = cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY)
  if bilevel := len(np.unique(gray)) <= 2:
    gray = (gray == gray.max()) * np.uint8(255)
  rgb = rgb if about["colour"] and not bilevel else np.dstack([gray] * 3)
  gain, offset = (np.ones(3), 0.0) if bilevel else level(rgb, about["balance"])

  (spacing, _, zoom, quarter, skew), size = measure(scale, gray), np.array(gray.shape[::-1])
  zoomed = np.maximum(1, np.rint(size * zoom)).astype(int)
  page = cv2.resize(rgb, zoomed, interpolation=cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC)
  page = np.rot90(page, int(quarter))
  upright = np.array(page.shape[1::-1])
  turn = cv2.getRotationMatrix2D(((upright - 1) / 2).tolist(), skew, 1)
  canvas = np.ceil(abs(turn[:, :2]) @ upright).astype(int) + 2 * bool(skew)
  turn[:, 2] += (canvas - upright) / 2
  border = cv2.BORDER_CONSTANT if bilevel else cv2.BORDER_REPLICATE
  page = cv2.warpAffine(page, turn, canvas, None, cv2.INTER_CUBIC, border, [255] * 3)

  (height, width), side, halo = page.shape[:2], about["centre"], about["halo"]
  known = {"bilevel": np.array([bilevel and len(np.unique(page)) <= 2])}
  known["spacing"] = np.array([spacing * zoom], np.float32)
  known["levels"] = np.array([gain, [offset] * 3], np.float32)[:, : 1 + 2 * about["colour"]]
  margins = halo, halo + -height % side, halo, halo + -width % side
  page = cv2.copyMakeBorder(page, *margins, border, value=[255] * 3)

  def tile(y: int, x: int) -> np.ndarray:
    tiles = page[None, y : y + side + 2 * halo, x : x + side + 2 * halo, : 1 + 2 * about["colour"]]
    box = np.array([-y, -x, height - y, width - x], np.float32) + halo
    return labeller.run(None, {"tiles": tiles.copy(), "box": box, **known})[0][0]

  rows = [np.hstack([tile(y, x) for x in range(0, width, side)]) for y in range(0, height, side)]
  labels, *odds = cv2.split(np.vstack(rows)[:height, :width])
  if zoom == 1 and not quarter and not skew:
    return labels

  def back(plane: np.ndarray) -> np.ndarray:
    plane = cv2.warpAffine(plane, turn, upright, None, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    smooth = cv2.INTER_AREA if zoom > 1 else cv2.INTER_LINEAR
    return cv2.resize(np.rot90(plane, -int(quarter)), size, interpolation=smooth)

  order = np.array([2, 1, *range(3, len(odds))] + [0] * (not bilevel), np.uint8)
  labels = order[np.argmax([back(odds[index]) for index in order], axis=0)]
  return labels * (gray == 0) if bilevel else labels


if __name__ == "__main__":
  if len(sys.argv) != 3:
    sys.exit(__doc__)
  if (picture := cv2.imread(sys.argv[1], cv2.IMREAD_COLOR_RGB)) is None:
    sys.exit(f"{sys.argv[1]}: OpenCV cannot read this as a picture.")
  cv2.imwrite(sys.argv[2], (label(pathlib.Path(__file__).parent, picture) < 2) * np.uint8(255))
