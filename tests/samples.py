"""Small labelled pages and untrained models that many tests share."""

import functools

import numpy as np

from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.data.synthesis import scanner
from staffjax._src.data.synthesis.dataset import write_labelled
from staffjax._src.data.synthesis.penmanship import write_by_hand
from staffjax._src.legacy.architectures import Cascade, Compact
from staffjax._src.networks.architectures import LineInk, PixelCnn, Sae, UNet
from staffjax._src.networks.assembly import initial_weights
from staffjax._src.networks.folder import Model, Reading
from staffjax._src.pages.page import Page

TINY = {
  "compact": Compact(widths=(8, 8), encoder=(0, 1), decoder=(1,), context=8, hidden=(16, 16)),
  "cascade": Cascade(context=4, hidden=(16,), junction=(16, 16), along=(12, 28), doubt=0.5),
  "junctions": Compact(
    widths=(8, 8),
    encoder=(0, 1),
    decoder=(1,),
    context=8,
    hidden=(16,),
    junction=(16, 16),
    surround=(16, 24),
    sure=0.5,
    doubt=0.5,
  ),
  "line_ink": LineInk(
    line_widths=(8, 8, 8), line_dilations=(1, 2), ink_widths=(8, 8, 8), ink_depth=1
  ),
  "sae": Sae(depth=2, filters=4),
  "unet": UNet(filters=(4, 4, 4), window=72),
  "pixel_cnn": PixelCnn(filters=4),
}


@functools.cache
def handwriting(seed=0, look="bilevel", shape=(300, 420), spacing=16):
  rng = np.random.default_rng(seed)
  drawing = write_by_hand(rng, *shape, spacing)
  if look == "bilevel":
    pixels, labels = scanner.clean_scan(drawing)
  else:
    pixels, labels = scanner.photograph(rng, drawing, colour=look == "colour")
  return LabelledPage(page=Page.of(pixels), labels=labels, staves=drawing.staves)


def write_dataset(folder, count=3, look="bilevel"):
  for seed in range(count):
    write_labelled(handwriting(seed, look), folder, f"page{seed}")
  return folder


@functools.cache
def untrained(kind):
  """Random weights, with outputs large enough for every pixel's context to matter."""
  weights = initial_weights(TINY[kind], 3)
  louder = ("output/kernel", "gate/kernel") if kind == "junctions" else "output/kernel"
  weights = {name: w * 20 if name.endswith(louder) else w for name, w in weights.items()}
  return Model(
    architecture=TINY[kind],
    classes=("background", "staff", "symbol"),
    weights=weights,
    reading=Reading(spacing=()),
  )
