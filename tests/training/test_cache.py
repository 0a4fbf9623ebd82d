"""The cache makes a page anew when what made it has changed, and only then."""

import dataclasses
import pathlib
import shutil

import pytest

import staffjax
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pipeline.registry import load_model
from staffjax._src.system.code_digest import code_digest
from staffjax._src.training import corpus
from tests.samples import write_dataset

SYNTHESIS = "staffjax._src.data.synthesis"


@pytest.mark.parametrize(
  ("file", "old", "new", "anew"),
  [
    ("quill.py", "import numpy as np", "import numpy as np\nMORE = 1", True),
    ("engravers/verovio.py", "import numpy as np", "import numpy as np\nMORE = 1", True),
    ("quill.py", "import numpy as np", "import numpy as np  # A comment.", False),
    ("quill.py", '"""', '"""Other words. ', False),
    ("scanner.py", "import numpy as np", "import numpy as np\nMORE = 1", False),
  ],
)
def test_only_the_code_that_draws_pages_counts(file, old, new, anew, tmp_path, monkeypatch):
  generator = Generator(kinds=["handwriting"], spacing=(12.0, 12.0), size=(300, 400))
  before = corpus.cache_generated(tmp_path / "cache", generator, 1)
  folder = pathlib.Path(*SYNTHESIS.split("."))
  shutil.copytree(pathlib.Path(staffjax.__file__).parents[1] / folder, tmp_path / folder)
  text = (tmp_path / folder / file).read_text("utf-8")
  assert old in text
  (tmp_path / folder / file).write_text(text.replace(old, new, 1), "utf-8")
  monkeypatch.setattr(corpus, "code_digest", lambda *names: code_digest(*names, root=tmp_path))
  assert (corpus.cache_generated(tmp_path / "cache", generator, 1) != before) == anew


@pytest.mark.slow
def test_scans_are_labelled_anew_when_the_teachers_finder_changes(tmp_path):
  scans, teacher = str(write_dataset(tmp_path / "scans", 1) / "images"), load_model("open")
  finder = tmp_path / "finder"
  teacher = dataclasses.replace(
    teacher, reading=dataclasses.replace(teacher.reading, finder=str(finder))
  )

  def entries(name):
    shutil.copytree(load_model(name).source, finder, dirs_exist_ok=True)
    return corpus.cache_scans(tmp_path / "cache", scans, teacher)

  assert entries("finder_open") == entries("finder_open") != entries("finder")
