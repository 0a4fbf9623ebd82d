import json

import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.data.datasets.boxes import boxes_to_json
from staffjax._src.data.datasets.dataset import open_dataset

NOTE = {"class": "note.whole", "position": "S2", "box": [20, 10, 32, 22], "closed": True}
DOT = {"class": "dot", "position": "L-1", "box": [70, 30, 90, 34]}


def boxed_set(folder, symbols, encoding="utf-8", **top):
  for part in ("images", "boxes"):
    (folder / part).mkdir()
  Image.new("L", (80, 40), 255).save(folder / "images" / "a.png")
  content = {"staves": [{"box": [0, 2, 80, 38], "symbols": symbols}], **top}
  (folder / "boxes" / "a.json").write_text(json.dumps(content), encoding)
  return open_dataset(folder)[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_set_with_boxes_has_symbols_and_no_pixel_labels(tmp_path, encoding):
  truth = boxed_set(tmp_path, [NOTE, DOT], encoding).load()
  assert truth.labels.shape == (40, 80) and np.all(truth.labels == 255)
  note, dot = truth.boxes[0].symbols
  assert (note.kind, note.box, note.step, note.closed) == ("note.whole", (20, 10, 32, 22), 3, True)
  assert (dot.box, dot.step, dot.closed) == ((70, 30, 80, 34), -4, None)
  assert boxes_to_json(truth.boxes)["staves"][0]["symbols"][0] == NOTE


@pytest.mark.parametrize(
  ("change", "cause"),
  [
    ({"box": [1, 2, 3]}, "left, top, right, bottom"),
    ({"box": [1, 2, float("nan"), 4]}, "left, top, right, bottom"),
    ({"box": [9, 2, 3, 4]}, "ends before it begins"),
    ({"box": [200, 2, 230, 4]}, "outside its page of 80×40"),
    ({"position": "2"}, "position"),
    ({"class": None}, "class"),
    ({"closed": "no"}, "true or false"),
  ],
)
def test_a_bad_symbol_names_its_file_and_the_cause(tmp_path, change, cause):
  with pytest.raises(staffjax.StaffjaxError, match=rf"a\.json: .*{cause}"):
    boxed_set(tmp_path, [NOTE | change]).load()


def test_boxes_of_a_later_version_are_refused(tmp_path):
  with pytest.raises(staffjax.StaffjaxError, match="version 2"):
    boxed_set(tmp_path, [], version=2).load()
