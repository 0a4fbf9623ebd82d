"""Writes docs/review.jpg: the review of a generated book, in Chromium.

python -m examples.make_review_picture
"""

import io
import pathlib
import tempfile

import numpy as np
from PIL import Image

from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.server import serve
from staffjax._src.data.synthesis.drawing import Drawing, paste
from staffjax._src.data.synthesis.engraving import engrave_random
from staffjax._src.data.synthesis.scanner import photograph
from tests.archive.browser import open_tab
from tests.review.reviewer import Reviewer

_PAGES, _CHECKED = 14, 4


def main() -> None:
  with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
    scans, out = pathlib.Path(name, "scans"), pathlib.Path(name, "Partbook")
    scans.mkdir()
    for number in range(_PAGES):
      music = engrave_random(np.random.default_rng(number), 1500, 1400, 16.0, "piano")
      page = paste(Drawing.blank(1600, 1520, 16.0), music, 30, 60)
      pixels, _ = photograph(np.random.default_rng(17), page, colour=True, papers=())
      Image.fromarray(pixels).save(scans / f"folio {number + 1}.jpg", quality=92)
    run(["remove", str(scans), f"--out={out}"])
    with serve(str(out), 0) as review, open_tab(pathlib.Path(name, "profile")) as tab:
      reviewer = Reviewer(tab, review.address)
      reviewer.settle()
      reviewer.press(*["Enter"] * _CHECKED, "1")
      tab.value("review.viewer.focus([0, 0, 1520, 825], 0)")
      tab.mouse("mouseMoved", 840, 330)
      reviewer.shows("#counted", f"{_CHECKED} of")
      tab.wait_for(f"document.querySelectorAll('.row.checked').length == {_CHECKED}")
      tab.wait_for("review.page.choices?.byBox")
      reviewer.settle()
      picture = Image.open(io.BytesIO(tab.screenshot())).convert("RGB")
  picture.save(pathlib.Path(__file__).parents[1] / "docs" / "review.jpg", quality=90, subsampling=0)


if __name__ == "__main__":
  main()
