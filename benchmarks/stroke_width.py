"""Do strokes keep their width? A method could close a note by fattening it.

  python -m benchmarks.stroke_width --method=default,open --data=data/mensural/test

It takes level cuts through thin upright strokes, between the lines of a staff, and compares the
width that was kept as symbol with the stroke's width in the picture at half its contrast.
"""

from collections.abc import Sequence

import numpy as np
from absl import app, flags

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pipeline.registry import load_method

_METHOD = flags.DEFINE_list("method", ["default"], "Names of methods, or model folders.")
_DATA = flags.DEFINE_string("data", None, "A dataset of gray or colour pages.", required=True)
# Pixels of paper that a cut takes in on each side.
_MARGIN = 4


def widths(page: Page, result: MethodResult) -> list[tuple[int, int]]:
  """For each cut, the width that was kept and the width in the picture."""
  found, symbols, (height, width) = [], result.symbols, page.shape
  for staff in result.staves:
    for upper, lower in zip(staff.lines, staff.lines[1:], strict=False):
      xs = np.arange(max(0, round(upper[0, 0])), min(width, round(upper[-1, 0])))
      middle = (np.interp(xs, *upper.T) + np.interp(xs, *lower.T)) / 2
      row = np.rint(middle).astype(int).clip(0, height - 1), xs
      kept, shades = symbols[row], page.gray[row].astype(int)
      for start, stop in np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2):
        cut = slice(max(0, start - _MARGIN), stop + _MARGIN)
        if stop - start < staff.spacing / 3 and kept[cut].sum() == stop - start:
          half = (shades[cut].min() + shades[cut].max()) / 2
          found.append((stop - start, (shades[cut] < half).sum()))
  return found


def main(argv: Sequence[str]) -> None:
  print("| Method | Cuts | Mean width kept | In the picture | Ratio |\n" + "| --- " * 5 + "|")
  for name in _METHOD.value:
    method = load_method(name)
    pages = (example.load().page for example in open_dataset(_DATA.value))
    cuts = [cut for page in pages for cut in widths(page, method.separate(page))]
    kept, seen = np.mean(cuts, axis=0)
    print(f"| {name} | {len(cuts)} | {kept:.2f} | {seen:.2f} | {kept / seen:.2f} |", flush=True)


if __name__ == "__main__":
  app.run(main)
