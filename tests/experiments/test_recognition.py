import json
import pathlib
import subprocess
import sys

import cv2
import numpy as np
import pytest
from PIL import Image

from staffjax._src.apps.archive.result import named
from staffjax._src.data.datasets.boxes import LabelledStaff, LabelledSymbol, boxes_to_json
from staffjax._src.pages.labels import SYMBOL
from tests.staves.pages import draw, page_of, staff
from tests.straightening.scores import with_staves

ROOT = pathlib.Path(__file__).parents[2]
pytestmark = pytest.mark.slow
STAVES = [staff(top, spacing=20) for top in (60, 240)]


def write_book(folder, stem, seed):
  """Semibreves, and two rests that differ only in the side of the line that they lie on."""
  rng, labels, truth = np.random.default_rng(seed), draw(STAVES, notes=False), []
  for top in (60, 240):
    symbols = []
    for number in range(30):
      x, line = 50 + 24 * number, int(rng.integers(2, 5))
      y, kind = top + 20 * (5 - line), ("note.whole", "rest.half", "rest.whole")[number % 3]
      if kind == "note.whole":
        box = (x - 8, y - 7, x + 9, y + 8)
        cv2.ellipse(labels, (x, y), (8, 7), 0, 0, 360, SYMBOL, -1)
      else:
        box = (x - 3, y - 9, x + 3, y + 1) if kind == "rest.half" else (x - 3, y - 1, x + 3, y + 9)
        labels[box[1] : box[3], box[0] : box[2]] = SYMBOL
      symbols.append(LabelledSymbol(box=box, kind=kind, position=f"L{line}"))
    truth.append(LabelledStaff(box=(30, top - 20, 770, top + 100), symbols=tuple(symbols)))
  for part in ("images", "boxes"):
    (folder / stem / part).mkdir(parents=True)
  Image.fromarray(page_of(labels).gray).save(folder / stem / "images" / f"{stem}.png")
  (folder / stem / "boxes" / f"{stem}.json").write_text(json.dumps(boxes_to_json(truth)))
  named(with_staves(labels, STAVES), stem).save(folder / "perfect", "symbols,clean,staves")


def experiment(folder, *flags):
  for seed, stem in enumerate(("train", "test")):
    write_book(folder, stem, seed)
  paths = [f"--{name}={folder / name}" for name in ("train", "test", "out")]
  command = [sys.executable, "-m", "benchmarks.recognition", *paths, *flags]
  return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)


def test_rests_need_their_lines_and_notes_do_not(tmp_path):
  outputs = f"--outputs=perfect={tmp_path / 'perfect'}"
  done = experiment(tmp_path, outputs, "--method=stave_dp", "--seeds=2", "--steps=60")
  assert done.returncode == 0, done.stderr
  rows, pitches = (
    json.loads(next(tmp_path.glob(f"out/*/{name}.json")).read_text())["rows"]
    for name in ("results", "pitch")
  )
  table = {(row["form"], row["examples"], row["method"]): row for row in rows}
  assert len(table) == 2 * 3 * 3
  kept, removed = table["bilevel", "all", "lines kept"], table["bilevel", "all", "perfect"]
  assert kept["right"] > 95 and removed["notes"] > 95 and removed["rests"] < 70
  assert removed["gain"] == pytest.approx(removed["right"] - kept["right"])
  assert list(pitches[0].values()) == ["perfect", 20, 100, 20, 100]


def test_a_folder_that_lacks_an_output_is_named(tmp_path):
  done = experiment(tmp_path, f"--outputs=none={tmp_path / 'train'}", "--method=")
  assert done.returncode == 1
  assert f"{tmp_path / 'train'}: 0 files are named train.clean.png" in done.stderr
