"""The pages that whole runs are timed on: generated handwriting, bilevel and on real paper."""

from itertools import cycle

import cv2
import numpy as np
from absl import flags

from staffjax._src.apps.benchmark import workloads
from staffjax._src.data.synthesis.damage import read_papers
from staffjax._src.pages.page import Gray, Page

PAGES = flags.DEFINE_integer("pages", 200, "Files of 3500×2400 pixels in a run.", lower_bound=1)
_PAPER = flags.DEFINE_string("paper", None, "Pictures of blank paper.", required=True)

_DRAWINGS = 4
# The share of the paper's light that ink leaves.
_INK = 0.2


def sample_pages() -> dict[str, list[Page]]:
  """Generated handwriting, "bilevel", and "gray" on each picture of `--paper` in turn."""
  papers = read_papers(_PAPER.value)[: PAGES.value]
  bilevel = [p.page for p in workloads.sample_pages("bilevel", count=min(_DRAWINGS, PAGES.value))]
  gray = [Page.of(on_paper(page.gray, paper)) for page, paper in zip(cycle(bilevel), papers)]
  return {"bilevel": bilevel, "gray": gray}


def on_paper(page: Gray, paper: Gray) -> Gray:
  """The paper is mirrored to the page's size: enlarging it would smooth its grain away."""
  sheet = np.pad(paper, [(0, n) for n in page.shape], "symmetric")[: len(page), : page.shape[1]]
  light = _INK + (1 - _INK) * cv2.GaussianBlur(page.astype("f") / 255, (0, 0), 0.8)
  return np.rint(sheet * light).astype(np.uint8)
