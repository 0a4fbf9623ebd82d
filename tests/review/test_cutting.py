"""`--crop` and `--split`, from the run to the review and what is collected."""

import json

import numpy as np
import pypdf
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.server import serve
from staffjax._src.data.datasets.reviewed import reviewed_examples
from tests.pages.books import on_desk, printed, spread
from tests.review import book


@pytest.fixture
def scans(tmp_path):
  first, *rest = map(Image.fromarray, [on_desk(printed()), on_desk(spread())])
  first.save(tmp_path / "book.tif", save_all=True, append_images=rest)
  return tmp_path / "book.tif"


def records(out):
  lines = map(json.loads, (out / "manifest.jsonl").read_text().splitlines())
  return {record["name"]: record for record in lines}


def test_split_pages_are_numbered_in_order_and_lead_back_to_the_input():
  picture, remover = on_desk(spread()), staffjax.load("lth")
  left, right = remover.map(picture, crop=True, split=True)
  assert (left.name[-6:], right.name[-6:]) == (".p0001", ".p0002")
  for result, x in ((left, 130), (right, 730)):
    np.testing.assert_allclose(result.labels.shape, (800, 600), atol=30)
    np.testing.assert_array_equal(result.outline.min(axis=0), result.origin)
    np.testing.assert_allclose(result.staves[0].lines[0][0] + result.origin, (x, 160), atol=4)
  halves = [result.labels.shape for result in remover.map(picture, split=True)]
  assert sum(width for _, width in halves) == pytest.approx(picture.shape[1], abs=8)


def test_a_bilevel_page_is_cropped_too():
  picture = on_desk(printed()) > 128
  result = staffjax.load("lth")(picture, crop=True)
  (x, y), (height, width) = result.origin, result.labels.shape
  assert min(x, y) >= 70
  np.testing.assert_array_equal(result.labels > 0, ~picture[y : y + height, x : x + width])


def test_cut_pages_are_resumed_mended_and_collected(scans, tmp_path):
  out, flags = tmp_path / "out", ("--crop", "--split")
  assert book.remove(scans, out, *flags) == 0
  written = records(out)
  assert {name: r["cut"]["page"] for name, r in written.items()} == {
    "book.p0001": 1, "book.p0002": 2, "book.p0003": 2,
  }  # fmt: skip
  assert staffjax.load("lth").run(scans, out, crop=True, split=True).skipped == 3
  with serve(str(out), 0) as review:
    client = book.Client(review.address)
    client.edit("book.p0003", {"kind": "box", "start": [0, 0], "end": [700, 400], "label": 0})
    client.edit("book.p0003", {"kind": "check"})
    client.written()
  mended = ~np.array(Image.open(out / "book.p0003.symbols.png").convert("1"))
  assert not mended[:390].any() and mended[410:].any()
  (example,) = reviewed_examples(out)
  np.testing.assert_array_equal(example.load().labels >= 2, mended)
  assert run(["collect", str(out), "--write=pdf"]) == run(["report", str(out)]) == 0
  assert len(pypdf.PdfReader(out / "pages.pdf").pages) == 3

  assert book.remove(scans, out) == run(["collect", str(out), "--write=pdf"]) == 0
  assert len(pypdf.PdfReader(out / "pages.pdf").pages) == 2
  assert records(out)["book.p0001"]["outline"] == [[0, 0], [739, 0], [739, 939], [0, 939]]
