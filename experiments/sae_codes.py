"""The SAE's intermediate code for one generated patch, bilevel and gray: Figure 10 and Table 5.

  python -m experiments.sae_codes --method=runs/sae --gray_method=runs/sae_gray --setting=full

The table says how each channel follows the staff and the symbols, and how alike its two codes are.
That last needs one network for both, or a gray one that started from the bilevel one. The small
setting draws 7 channels.
"""

from typing import Any

import cv2
import numpy as np
from absl import flags

import staffjax
from experiments import study

_METHOD = flags.DEFINE_string("method", "sae", "An SAE: its name, folder or workdir.")
_GRAY_METHOD = flags.DEFINE_string("gray_method", None, "Another for the gray patch.")
_PAGE = ("--count=1", "--kinds=handwriting", "--spacing=26", "--size=1000,700", "--looks=gray")
_SIDE, _ACROSS = 256, 8


def main(run: study.Study) -> None:
  gray, labels = run.generated(*_PAGE, "--deformation=ideal")[0].read()
  top, left = np.maximum(np.median(np.nonzero(labels == 1), axis=1).astype(int) - _SIDE // 2, 0)
  gray, labels = (image[top : top + _SIDE, left : left + _SIDE] for image in (gray, labels))
  patches = [(labels == 0) * np.uint8(255), gray]
  codes = [
    _code(name, patch)
    for name, patch in zip(
      (_METHOD.value, _GRAY_METHOD.value or _METHOD.value), patches, strict=True
    )
  ]

  def share(value: int) -> np.ndarray:
    size = codes[0].shape[:0:-1]
    return cv2.resize((labels == value).astype("f"), size, interpolation=cv2.INTER_AREA)

  def draw(axes: Any) -> None:
    bilevel, grays = (
      [patch, *(_enlarged(channel, patch) for channel in code[: None if run.full else _ACROSS - 1])]
      for patch, code in zip(patches, codes, strict=True)
    )
    blanks = [np.full_like(gray, 255)] * (-len(bilevel) % _ACROSS)
    lines = [
      [np.pad(cell, 4, constant_values=128) for cell in (cells + blanks)[start : start + _ACROSS]]
      for start in range(0, len(bilevel), _ACROSS)
      for cells in (bilevel, grays)
    ]
    axes.imshow(np.block(lines), cmap="gray")
    axes.set(title="The patch and its code, bilevel above gray", xticks=[], yticks=[])

  rows = [
    {
      "channel": number,
      "r staff": _correlation(bilevel, share(1)),
      "r symbols": _correlation(bilevel, share(2)),
      "r gray code": _correlation(bilevel, other),
    }
    for number, (bilevel, other) in enumerate(zip(*codes, strict=True))
  ]
  run.finish(rows, draw)


def _code(name: str, patch: np.ndarray) -> np.ndarray:
  """Channels first."""
  network = staffjax.nn.pretrained(name)
  if not isinstance(network, staffjax.nn.SAE):
    raise staffjax.StaffjaxError(f"{name} is no SAE. Give another method.")
  return np.moveaxis(np.asarray(network.encode(patch[None, ..., None] / np.float32(255)))[0], -1, 0)


def _correlation(first: np.ndarray, second: np.ndarray) -> float | None:
  flat = min(first.std(), second.std()) == 0
  return None if flat else float(np.corrcoef(first.ravel(), second.ravel())[0, 1])


def _enlarged(channel: np.ndarray, patch: np.ndarray) -> np.ndarray:
  scaled = 255 - 255 * channel / max(channel.max(), 1e-6)
  return cv2.resize(scaled, patch.shape[::-1], interpolation=cv2.INTER_NEAREST)


if __name__ == "__main__":
  study.run(main)
