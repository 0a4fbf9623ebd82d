"""Pictures of the SAE's intermediate code for one generated patch.

  python -m experiments.sae_codes --method=runs/sae --setting=full

The table says how each channel follows the staff and the symbols. The small setting draws 15
channels at most.
"""

from typing import Any

import cv2
import numpy as np
from absl import flags

from experiments import study
from staffjax._src.benchmark.workloads import sample_pages
from staffjax._src.methods.registry import load_model
from staffjax._src.models import networks
from staffjax._src.pages import labels as label
from staffjax._src.system.errors import UsageError

_METHOD = flags.DEFINE_string("method", "sae", "An SAE: its name, folder or workdir.")
_PATCH = np.s_[120:376, 300:556]


def main(run: study.Study) -> None:
  model = load_model(_METHOD.value)
  if model.architecture.kind != "sae":
    raise UsageError(f"{model.source} is no SAE. Give another --method.")
  (truth,) = sample_pages("bilevel", (700, 1000), 1)
  pixels, labels = truth.page.gray[_PATCH], truth.labels[_PATCH]
  network = networks.assemble(model.architecture, len(model.classes), model.weights)
  channels = np.moveaxis(np.asarray(network.encode(pixels[None, ..., None]))[0], -1, 0)
  channels = channels[: None if run.full else 15]

  def correlation(channel: np.ndarray, value: int) -> float | None:
    share = cv2.resize((labels == value).astype("f"), channel.shape, interpolation=cv2.INTER_AREA)
    return float(np.corrcoef(channel.ravel(), share.ravel())[0, 1]) if channel.std() else None

  def draw(axes: Any) -> None:
    scaled = [255 - 255 * channel / max(channel.max(), 1e-6) for channel in channels]
    cells = [
      pixels,
      *(cv2.resize(c, pixels.shape, interpolation=cv2.INTER_NEAREST) for c in scaled),
    ]
    across = round(np.sqrt(2 * len(cells)))
    cells += [np.full_like(pixels, 255)] * (-len(cells) % across)
    framed = [np.pad(cell, 4, constant_values=128) for cell in cells]
    axes.imshow(
      np.block([framed[i : i + across] for i in range(0, len(cells), across)]), cmap="gray"
    )
    axes.set(title="The patch, then each channel of its code", xticks=[], yticks=[])

  rows = [
    {
      "channel": n,
      "r staff": correlation(c, label.STAFF),
      "r symbols": correlation(c, label.SYMBOL),
    }
    for n, c in enumerate(channels)
  ]
  run.finish(rows, draw)


if __name__ == "__main__":
  study.run(main)
