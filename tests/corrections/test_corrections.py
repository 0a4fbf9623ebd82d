import concurrent.futures
import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from staffjax._src.pages.corrections import entries, saving
from staffjax._src.pages.corrections.apply import correct
from staffjax._src.pages.corrections.patches import encode_patch
from staffjax._src.pages.corrections.stored import parse, read_corrections
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.geometry import outline
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError

NAME = "box 1/p\udcff"


def staff_at(top):
  lines = tuple(np.array([[10.0, y], [189.0, y]]) for y in range(top, top + 50, 10))
  return Staff(lines=lines, spacing=10, thickness=1)


LABELS = np.zeros((160, 200), np.uint8)
LABELS[20:70:10, 10:190] = LABELS[100:150:10, 10:190] = 1
LABELS[15:65, 50:53] = 2
PAGE = Page.of(np.where(LABELS, 0, 255).astype(np.uint8))
RESULT = MethodResult(labels=LABELS, method="a", _page=PAGE, _staves=(staff_at(20), staff_at(100)))
OTHER = dataclasses.replace(RESULT, labels=np.where(LABELS, 2, 0).astype(np.uint8), _staves=())
INPUT = entries.describe_input(PAGE, path=f"/{NAME}.png", sha256="f", number=1, dpi=300)


def paint(id, value, left=60, top=30):
  return entries.Paint(id=id, patch=encode_patch(np.full((1, 20), value, np.uint8), left, top))


def corrected(out, result=RESULT, sha256="f"):
  return correct(result, read_corrections(saving.reader(out), NAME), sha256=sha256, page=1)


def test_a_page_without_corrections_is_left_alone(tmp_path):
  assert read_corrections(saving.reader(tmp_path), NAME).revision == ""
  assert corrected(tmp_path).result is RESULT


def test_paint_means_the_same_over_any_method_and_is_certain(tmp_path):
  saving.append(tmp_path, NAME, INPUT, [paint("a", 2), paint("b", 1, top=40)])
  for result in (RESULT, OTHER):
    unsure = np.full((160, 200, 3), 85, np.uint8)
    mended = corrected(tmp_path, dataclasses.replace(result, probabilities=unsure)).result
    wanted = result.labels.copy()
    wanted[30, 60:80], wanted[40, 60:80] = 2, 1
    np.testing.assert_array_equal(mended.labels, wanted)
    changed = wanted != result.labels
    np.testing.assert_array_equal(mended.probabilities[changed].argmax(axis=1), wanted[changed])
    assert (mended.probabilities[~changed] == 85).all()


def test_a_deleted_staff_gives_its_ink_back_and_spares_earlier_strokes(tmp_path):
  area = outline(staff_at(20), 5).tolist()
  deletion = entries.Restaff(id="b", area=area, staves=[])
  saving.append(tmp_path, NAME, INPUT, [paint("a", 1), deletion])
  mended = corrected(tmp_path).result
  assert [staff.lines[0][0, 1] for staff in mended.staves] == [100]
  assert mended.staff[:80].sum() == 20 and mended.symbols[20, 10:190].all()
  np.testing.assert_array_equal(mended.labels[80:], LABELS[80:])


def test_a_checked_page_stays_as_it_was_seen_until_it_is_unchecked(tmp_path):
  check = entries.Check(id="b", snapshot=saving.save_snapshot(tmp_path, RESULT))
  saving.append(tmp_path, NAME, INPUT, [paint("a", 2), check])
  seen, later = corrected(tmp_path), corrected(tmp_path, OTHER)
  np.testing.assert_array_equal(later.result.labels, seen.result.labels)
  assert later.checked and len(later.result.staves) == 2 and later.result.doubt == 0
  saving.append(tmp_path, NAME, INPUT, [entries.Uncheck(id="c")])
  later = corrected(tmp_path, OTHER)
  assert not later.checked and not later.result.staff.any()


def test_undo_and_redo_survive_in_the_file(tmp_path):
  actions = [paint("a", 2), paint("b", 0), entries.Undo(id="c", of="b")]
  edits = saving.append(tmp_path, NAME, INPUT, actions).on(INPUT)
  assert [edit.id for edit in edits.undone] == ["b"]
  assert corrected(tmp_path).result.labels[30, 60] == 2
  saving.append(tmp_path, NAME, INPUT, [entries.Redo(id="d", of="b")])
  assert corrected(tmp_path).result.labels[30, 60] == 0


def test_corrections_of_another_input_are_set_aside_and_come_back(tmp_path):
  saving.append(tmp_path, NAME, INPUT, [paint("a", 2)])
  rescanned = dataclasses.replace(RESULT, _page=Page.of(PAGE.pixels[::-1]))
  aside = corrected(tmp_path, rescanned, "other")
  assert aside.result is rescanned and aside.note.startswith("1 correction is set aside")
  new = entries.describe_input(rescanned._page, path="p", sha256="other", number=1, dpi=300)
  saving.append(tmp_path, NAME, new, [paint("b", 0)])
  assert corrected(tmp_path).result.labels[30, 60] == 2
  assert corrected(tmp_path, sha256="the same pixels, saved again").result.labels[30, 60] == 2


def test_writers_side_by_side_lose_nothing_and_a_repeat_counts_once(tmp_path):
  with concurrent.futures.ThreadPoolExecutor(4) as pool:
    ids = [str(n % 30) for n in range(40)]
    list(pool.map(lambda id: saving.append(tmp_path, NAME, INPUT, [paint(id, 2)]), ids))
  assert len((tmp_path / f"corrections/{NAME}.jsonl").read_bytes().splitlines()) == 31


@given(cut=st.integers(0, 600))
def test_a_file_cut_anywhere_opens_and_takes_more(tmp_path_factory, cut):
  out = tmp_path_factory.mktemp("out")
  saving.append(out, NAME, INPUT, [paint("a", 2), paint("b", 2)])
  path = out / f"corrections/{NAME}.jsonl"
  content = path.read_bytes()
  path.write_bytes(content[:cut])
  whole = ["a", "b"][: max(content[: cut + 1].count(b"\n") - 1, 0)]
  saving.append(out, NAME, INPUT, [paint("c", 2)])
  done = read_corrections(saving.reader(out), NAME).on(INPUT).done
  assert [edit.id for edit in done] == [*whole, "c"]


def test_a_file_that_an_editor_saved_opens(tmp_path):
  saving.append(tmp_path, NAME, INPUT, [paint("a", 2)])
  content = (tmp_path / f"corrections/{NAME}.jsonl").read_bytes()
  saved = b"\xef\xbb\xbf" + content.replace(b"\n", b"\r\n\r\n").rstrip()
  assert len(parse(saved, NAME, saving.reader(tmp_path)).on(INPUT).done) == 1


@pytest.mark.parametrize(
  ("line", "cause"),
  [
    ({"kind": "input", "staffjax_corrections": 3}, "version is 3"),
    ({"kind": "paint", "id": "b"}, "line 3 is damaged"),
    ([], "line 3 is damaged"),
    ({"kind": "staves", "id": "b", "area": [[0, 0]] * 3, "staves": [{}]}, "line 3 is damaged"),
    ({"kind": "paint", "id": "b", "patch": {"left": 0, "top": 0, "png": ""}}, "is damaged"),
  ],
)
def test_a_damaged_or_later_file_is_refused_by_name(tmp_path, line, cause):
  saving.append(tmp_path, NAME, INPUT, [paint("a", 2)])
  with (tmp_path / f"corrections/{NAME}.jsonl").open("a") as file:
    print(json.dumps(line), file=file)
  with pytest.raises(InputError, match=f"corrections/box 1/p.*jsonl: .*{cause}"):
    corrected(tmp_path)
