import json
import pathlib

import numpy as np
import pytest

from staffjax._src.pages.staves.json_format import staves_from_json, staves_to_json
from staffjax._src.pages.staves.matching import match_lines
from tests.staves.pages import staff


def test_a_staves_file_keeps_the_geometry():
  staves = [staff(40, wave=7), staff(200, lines=1)]
  content = json.loads(json.dumps(staves_to_json(staves, 800, 400)))
  assert (content["width"], content["height"]) == (800, 400)
  for read, written in zip(staves_from_json(content), staves, strict=True):
    np.testing.assert_allclose(read.lines, written.lines, atol=0.006)
    assert (read.spacing, read.thickness) == (written.spacing, written.thickness)


def test_a_file_that_the_first_release_wrote_opens_whole():
  content = json.loads((pathlib.Path(__file__).parent / "release_0.1.0.staves.json").read_text())
  staves = staves_from_json(content)
  assert [len(one.lines) for one in staves] == [5, 4]
  again = staves_to_json(staves, content["width"], content["height"])
  for new, old in zip(again["staves"], content["staves"], strict=True):
    # Ends are means of the lines, which were rounded since.
    np.testing.assert_allclose(new.pop("ends"), old.pop("ends"), atol=0.011)
    assert new.pop("confidence") == 1
  assert again == content


def test_systems_and_strips_are_added_keys_of_version_1():
  staves = [staff(40), staff(200)]
  plain = staves_to_json(staves, 800, 400)
  content = staves_to_json(staves, 800, 400, systems=[(0, 1)], strips=[])
  assert content == plain | {"version": 1, "systems": [{"staves": [0, 1]}], "strips": []}
  assert len(staves_from_json(content)) == 2


def test_a_file_with_lines_alone_has_its_spacing_measured():
  (read,) = staves_from_json({"staves": [{"lines": [[[0, y], [90, y]] for y in (5, 17, 29)]}]})
  assert read.spacing == pytest.approx(12)


@pytest.mark.parametrize(
  ("content", "message"),
  [
    ([], 'list named "staves"'),
    ({"version": 2, "staves": []}, "version is 2"),
    ({"staves": [{"lines": []}]}, "staff 1"),
    ({"staves": [{"lines": [[[0, 0]]]}]}, "staff 1, line 1"),
    ({"staves": [{"lines": [[[0, 0], [1, "a"]]]}]}, "staff 1, line 1"),
    ({"staves": [{"lines": [[[0, 0], [1, float("nan")]]]}]}, "finite"),
    ({"staves": [{"lines": [[[0, 0], [1, 0]]], "spacing": -1}]}, "staff 1, spacing"),
  ],
)
def test_a_bad_file_is_told_which_part_is_wrong(content, message):
  with pytest.raises(ValueError, match=message):
    staves_from_json(content)


@pytest.mark.parametrize(
  ("found", "counts"),
  [
    ([staff(103.9, lines=1)], (1, 1, 1)),
    ([staff(104.1, lines=1)], (0, 1, 1)),
    ([staff(100, right=420, lines=1)], (1, 1, 1)),
    ([staff(100, right=380, lines=1)], (0, 1, 1)),
    ([staff(100, right=1600, lines=1)], (0, 1, 1)),
    ([staff(99, lines=1), staff(101, lines=1)], (1, 2, 1)),
    ([], (0, 0, 1)),
  ],
)
def test_a_line_matches_once_within_four_pixels_over_half_of_each(found, counts):
  assert match_lines(found, [staff(100, lines=1)]) == counts
