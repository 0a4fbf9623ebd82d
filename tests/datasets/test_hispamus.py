import io
import json

import cv2
import numpy as np
import pytest
from PIL import Image

from staffjax._src.data.datasets import hispamus
from staffjax._src.data.datasets.boxes import LabelledSymbol
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.public import build, digests
from staffjax._src.data.datasets.public.catalogue import entries_of
from staffjax._src.data.datasets.public.conversions import CONVERSIONS


def semibreve(on_line=False, gap=False, tone=60):
  gray = np.full((80, 80), 200, np.uint8)
  gray[[39, 40] if on_line else [18, 19, 60, 61]] = 90
  cv2.ellipse(gray, (40, 40), (16, 14), 0, 0, 360, tone, 2)
  cv2.ellipse(gray, (40, 40), (16, 14), 0, 0, 200, 60, 3)
  if gap:
    gray[20:36, 44:54] = 200
  return gray


@pytest.mark.parametrize("on_line", [False, True])
@pytest.mark.parametrize(
  ("drawn", "closed"),
  [({}, True), ({"tone": 165}, True), ({"tone": 190}, False), ({"gap": True}, False)],
)
def test_a_pale_stroke_closes_a_note_and_a_line_through_half_of_one_does_not(
  on_line, drawn, closed
):
  note = LabelledSymbol(box=(22, 24, 59, 57), kind="note.whole", position="L3" if on_line else "S2")
  assert hispamus.is_closed(semibreve(on_line, **drawn), note) is closed


def test_an_annotation_becomes_boxes_at_the_size_of_the_picture():
  def region(left, top, right, bottom, **rest):
    return {"bounding_box": {"fromX": left, "fromY": top, "toX": right, "toY": bottom}, **rest}

  symbols = [
    region(22, 24, 59, 57, agnostic_symbol_type="note.whole", position_in_straff="S2"),
    region(62, 36, 70, 44, agnostic_symbol_type="dot", position_in_straff="S2"),
  ]
  regions = [
    region(0, 8, 80, 72, type="staff", symbols=symbols),
    region(0, 72, 80, 80, type="lyrics"),
    region(0, 0, 80, 8, type="empty_staff"),
  ]
  annotation = json.dumps({"pages": [region(0, 0, 1, 1), {"regions": regions}]}).encode()
  Image.fromarray(semibreve()).save(file := io.BytesIO(), "JPEG")
  made = CONVERSIONS["hispamus_boxes"](file.getvalue(), annotation, width=60, height=60, percent=75)
  assert json.loads(made)["staves"] == [
    {
      "box": [0, 6, 60, 54],
      "lines": 5,
      "symbols": [
        {"class": "note.whole", "position": "S2", "box": [16, 18, 44, 43], "closed": True},
        {"class": "dot", "position": "S2", "box": [46, 27, 52, 33]},
      ],
    },
    {"box": [0, 0, 60, 6], "lines": 5, "symbols": []},
  ]
  wanted = digests.digest("boxes", made)
  assert digests.has_digest(made.replace(b"true", b"false"), wanted)
  assert not digests.has_digest(made.replace(b"46", b"47"), wanted)


@pytest.mark.slow
def test_the_measuring_book_passes_its_check_and_its_notes_follow_the_rule(real_data, tmp_path):
  entries = [entry for entry in entries_of("mensural") if entry.file.startswith("test/")]
  # Building a missing file would reach for the network.
  if not all((real_data / "mensural" / entry.file).exists() for entry in entries):
    pytest.skip("the set `mensural` is not built")
  assert all(o.match for o in build.build_set(entries, real_data / "mensural", tmp_path))
  agreed = [
    hispamus.is_closed(truth.page.gray, symbol) == symbol.closed
    for truth in (example.load() for example in open_dataset(real_data / "mensural"))
    for staff in truth.boxes
    for symbol in staff.symbols
    if symbol.kind in hispamus.WHITE_NOTES
  ]
  assert len(agreed) == 1558 and np.mean(agreed) > 0.94
