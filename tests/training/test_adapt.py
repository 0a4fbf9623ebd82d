"""The recipe for a book with no labels."""

import pytest
from PIL import Image

import staffjax
from staffjax._src.pipeline.registry import load_model
from tests.samples import handwriting

BRIEF = {"steps": 2, "batch": 4, "patches.size": 128, "validation.generated": 1}
BRIEF |= {"patches.generated": 1, "patches.written": 1}


@pytest.fixture
def book(tmp_path):
  (tmp_path / "book").mkdir()
  Image.fromarray(handwriting(0, "gray").page.pixels).save(tmp_path / "book" / "1.png")
  return tmp_path / "book"


@pytest.mark.slow
def test_default_learns_from_the_scans_and_keeps_its_finder(book, tmp_path):
  staffjax.train("adapt", workdir=tmp_path / "run", scans=book, config=BRIEF)
  start, model = load_model("default"), load_model(str(tmp_path / "run"))
  assert model.about["data"]["model_labelled_pages"] == 1
  assert (model.architecture, model.reading) == (start.architecture, start.reading)
  assert model.digest() != start.digest()
  ink = [name for name in start.weights if name.startswith("ink/")]
  assert ink and all((model.weights[name] == start.weights[name]).all() for name in ink)


def test_it_needs_scans_and_a_cascade(book, tmp_path):
  with pytest.raises(staffjax.StaffjaxError, match="Give --scans"):
    staffjax.train("adapt", workdir=tmp_path / "run")
  with pytest.raises(staffjax.StaffjaxError, match="not manuscript"):
    staffjax.train("adapt", workdir=tmp_path / "run", scans=book, init="manuscript")
