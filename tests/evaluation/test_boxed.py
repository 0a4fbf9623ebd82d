import json

import cv2
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.data.datasets.boxes import LabelledStaff, LabelledSymbol, boxes_to_json
from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.pages.doubt.places import Place
from staffjax._src.pages.labels import STAFF, SYMBOL
from staffjax._src.training.evaluation import boxed, coverage, damage
from staffjax._src.training.evaluation.alterations import ALTERATIONS
from tests.staves.pages import draw, page_of, staff

STAVES = [staff(60, spacing=20), staff(240, spacing=20)]
POSITIONS = ["L1", "S1", "L2", "S2", "L3", "S3"]
NOTES = tuple(
  LabelledSymbol(box=(x - 15, y - 11, x + 15, y + 11), kind="note.whole", position=at, closed=True)
  for step, at in enumerate(POSITIONS)
  for x, y in [(100 + 100 * step, 140 - 10 * step)]
)
TRUTH = (
  LabelledStaff(box=(30, 40, 770, 160), symbols=NOTES),
  LabelledStaff(box=(30, 220, 770, 340), symbols=()),
)


def labels():
  """Six semibreves on the first of two staves."""
  drawn = draw(STAVES, notes=False)
  for note in NOTES:
    cv2.ellipse(drawn, (note.box[0] + 15, note.box[1] + 11), (13, 9), 0, 0, 360, SYMBOL, 3)
  return drawn


def test_a_faultless_result():
  found = boxed.assess(labels() == SYMBOL, STAVES, TRUTH)
  assert found.shares == {
    "notes_opened": (0, 6),
    "line_left_unboxed": (0, 5 * (2 * 739 - 6 * 42)),
    "staves_found": (2, 2),
    "pitch_right": (6, 6),
  }
  assert found.false_staves == 0


@pytest.mark.parametrize("name", ALTERATIONS)
def test_a_cut_note_and_a_stretch_of_line_count_the_same_at_any_size_and_angle(name):
  faulty = labels()
  faulty[115:125, 196:204] = 0
  faulty[238:244, 100:300] = SYMBOL
  moved = ALTERATIONS[name](LabelledPage(page=page_of(faulty), labels=faulty, staves=tuple(STAVES)))
  placed = ALTERATIONS[name].placement(faulty.shape)[0]
  found = boxed.assess(moved.labels == SYMBOL, moved.staves, TRUTH, placed)
  assert (found.shares["notes_opened"], found.shares["pitch_right"]) == ((1, 6), (6, 6))
  assert found.shares["line_left_unboxed"].part == pytest.approx(200, abs=2)
  assert (found.shares["staves_found"], found.false_staves) == ((2, 2), 0)


@pytest.mark.parametrize("name", ALTERATIONS)
def test_a_speck_counts_on_a_staff_and_clear_of_every_box(name):
  faulty = labels()
  for x, y in [(300, 270), (500, 318), (300, 190), (117, 126)]:
    faulty[y : y + 4, x : x + 4] = SYMBOL
  moved = ALTERATIONS[name](LabelledPage(page=page_of(faulty), labels=faulty, staves=tuple(STAVES)))
  placed = ALTERATIONS[name].placement(faulty.shape)[0]
  assert boxed.count_specks(moved.labels == SYMBOL, moved.staves, TRUTH, placed) == 2


@pytest.mark.parametrize(
  ("traced", "right", "false", "pitched"),
  [
    ([], 0, 0, 0),
    ([staff(80, spacing=20, lines=4), STAVES[1]], 1, 0, 2),
    ([staff(80, spacing=20), STAVES[1]], 2, 0, 0),
    ([staff(60, 30, 400, spacing=20), staff(60, 400, 770, spacing=20), STAVES[1]], 1, 2, 0),
    ([*STAVES, STAVES[0]], 2, 1, 6),
  ],
)
def test_staves_that_are_missed_short_of_a_line_shifted_split_or_doubled(
  traced, right, false, pitched
):
  found = boxed.assess(labels() == SYMBOL, traced, TRUTH)
  assert (found.shares["staves_found"].part, found.false_staves) == (right, false)
  assert found.shares["pitch_right"] == (pitched, 6)


def test_places_are_scored_by_the_damage_that_they_touch_and_the_area_that_they_cover():
  truth, faulty = labels(), labels()
  for x in (200, 400, 600):
    faulty[60:150, x - 2 : x + 2][truth[60:150, x - 2 : x + 2] > 0] = STAFF
  opened = boxed.assess(faulty == SYMBOL, STAVES, TRUTH).opened
  boxes = [(190, 100, 210, 140), (200, 100, 220, 140), (90, 130, 110, 150), (-5, -5, 10, 10)]
  places = [Place(box=box, reason="symbols_lost") for box in boxes]
  assert coverage.of_places(places, truth.shape, damage.assess(faulty, truth), opened) == {
    "damaged_in_places": (1, 3),
    "opened_in_places": (1, 3),
    "places_area": (30 * 40 + 400 + 100, 400 * 800),
  }


def test_the_command_and_python_score_a_set_with_boxes(tmp_path, capsys):
  for part in ("images", "boxes"):
    (tmp_path / part).mkdir()
  for name in "ab":
    Image.fromarray(labels() == 0).save(tmp_path / "images" / f"{name}.png")
    (tmp_path / "boxes" / f"{name}.json").write_text(json.dumps(boxes_to_json(TRUTH)))
  (scores,) = staffjax.evaluate("lth", tmp_path).sets
  assert (scores.staves_found, scores.false_staves, scores.pitch_right) == (100, 0, 100)
  assert scores.symbol_f is None and scores.counts["notes_opened"][1] == 12
  assert scores.intervals["staves_found"] == (pytest.approx(51, abs=0.1), 100)
  assert run(["evaluate", f"--data={tmp_path}", "--method=lth", f"--errors={tmp_path / 'e'}"]) == 0
  assert "100.00 [51.01, 100.00] (4 of 4)" in capsys.readouterr().out
  assert len(list(tmp_path.glob("e/*/*/*.errors.png"))) == 2
