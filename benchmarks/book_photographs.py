"""How much of a photographed book comes out as symbols, and what does its outline cost the page?

  python -m benchmarks.book_photographs [--method=default] [--pictures=40]

The figures are shares of the symbols' ink on the pages, pooled over generated photographs.
"""

from collections.abc import Sequence

import numpy as np
from absl import app, flags

from staffjax._src.apps.archive.inputs.cutting import find_cuts
from staffjax._src.data.synthesis.books import numbered_book
from staffjax._src.data.synthesis.drawing import HALF, exact_labels
from staffjax._src.pages import labels as label
from staffjax._src.pages.outline import inside
from staffjax._src.pages.page import Page
from staffjax._src.pipeline.registry import load_method

_METHOD = flags.DEFINE_string("method", "default", "A method's name or a model folder.")
_PICTURES = flags.DEFINE_integer("pictures", 40, "Photographs to generate.", lower_bound=1)
_SEED = flags.DEFINE_integer("seed", 9000, "Their seed. Tuning used seeds under 100.")
_SIDE = 1800


def main(argv: Sequence[str]) -> None:
  plain, masking = (load_method(_METHOD.value, mask_background=on) for on in (False, True))
  counts, splits = [], np.zeros((2, 2), int)
  for number in range(_PICTURES.value):
    book = numbered_book(_SEED.value, number, _SIDE)
    page, off_page = Page.of(book.pixels), book.on_page <= HALF
    ink = (exact_labels(book.planes) >= label.SYMBOL) & ~off_page
    before, after = plain.separate(page), masking.separate(page)
    lost, outside = ink & before.symbols & ~after.symbols, ink & ~inside(after.outline, page.shape)
    masks = ink, before.symbols & off_page, after.symbols & off_page, lost, outside
    counts.append([mask.sum() for mask in masks])
    splits[int(book.gutter.any()), len(find_cuts(page, 0, crop=False, split=True)) - 1] += 1
  total, before_off, after_off, cost, cropped = np.sum(counts, axis=0)
  print(
    f"Symbols off the page: {after_off / total:.2%}, and {before_off / total:.2%} without masking"
  )
  print(f"Ink on the page that this costs: {cost / total:.3%}; a crop, {cropped / total:.3%}")
  print(f"Spreads that are split: {splits[1, 1]} of {splits[1].sum()}")
  print(f"Single pages that are split: {splits[0, 1]} of {splits[0].sum()}")


if __name__ == "__main__":
  app.run(main)
