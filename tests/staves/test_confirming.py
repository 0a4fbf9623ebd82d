"""Staves as a finder might give them, against pages whose ink says otherwise."""

import dataclasses

import numpy as np
import pytest

from staffjax._src.pages import labels as label
from staffjax._src.pages.staves.confirming import confirmed
from staffjax._src.pages.staves.matching import match_lines
from tests.staves.pages import draw, staff


def doubted(one):
  return dataclasses.replace(one, confidence=0.5)


def assert_same(found, truth):
  assert sorted(len(s.lines) for s in found) == sorted(len(s.lines) for s in truth)
  assert len(set(match_lines(found, truth))) == 1


def test_staves_that_the_ink_bears_out_are_left_as_they_are():
  staves = [staff(30), doubted(staff(130, lines=6)), staff(260), staff(380, lines=1)]
  assert confirmed(staves, [], draw(staves)) == staves


def test_a_short_proposal_counts_only_where_its_lines_show():
  truth = [staff(130), staff(40, 300, 360, spacing=9)]
  proposals = [truth[1], staff(40, 500, 560, spacing=9)]
  assert_same(confirmed(truth[:1], proposals, draw(truth, notes=False)), truth)


def test_a_proposal_needs_a_full_staff_on_its_page():
  short = staff(130, 30, 300)
  short = dataclasses.replace(short, lines=tuple(line[::3] for line in short.lines))
  proposal = staff(40, 300, 360, spacing=9)
  assert confirmed([short], [proposal], draw([short, proposal], notes=False)) == [short]


def test_ledger_lines_do_not_make_one_staff_of_two():
  truth = [staff(30), staff(114), staff(260)]
  labels = draw(truth)
  labels[100:102, 30:770][:, np.arange(740) % 30 < 20] = label.SYMBOL
  assert_same(confirmed([doubted(staff(30, lines=11)), truth[2]], [], labels), truth)


@pytest.mark.parametrize(("dash", "lines"), [(22, 5), (240, 6)])
def test_a_sixth_line_is_one_of_ledgers_only_if_its_dashes_are_short(dash, lines):
  found = [staff(top, lines=6) for top in (30, 200)]
  labels = draw(found, notes=False)
  for top in (30, 200):
    labels[top - 2 : top + 3, np.arange(800) % (1.4 * dash) > dash] = 0
  assert [len(one.lines) for one in confirmed(found, [], labels)] == [lines] * 2


@pytest.mark.parametrize("lines", [1, 5])
@pytest.mark.parametrize("parted", [False, True])
def test_pieces_are_joined_only_where_their_lines_go_on(lines, parted):
  pieces = [staff(100, 30, 380, lines=lines), staff(100, 420, 770, lines=lines)]
  truth = pieces if parted else [staff(100, lines=lines)]
  assert_same(confirmed(pieces, [], draw(truth)), truth)


@pytest.mark.parametrize("others", [0, 2])
def test_a_doubtful_staff_gains_a_whole_line_beside_it(others):
  truth = [staff(30 + 130 * n, lines=6) for n in range(others + 1)]
  found = [dataclasses.replace(doubted(truth[0]), lines=truth[0].lines[1:]), *truth[1:]]
  assert_same(confirmed(found, [], draw(truth)), truth)


@pytest.mark.parametrize("broken", [False, True])
def test_short_unlikely_staves_need_one_whole_among_them(broken):
  found = [dataclasses.replace(staff(top, lines=4), confidence=0.25) for top in (30, 200)]
  short = [dataclasses.replace(s, lines=tuple(line[:20] for line in s.lines)) for s in found]
  labels = draw(found, notes=False)
  labels[:, broken & (np.arange(800) % 50 < 15)] = 0
  assert confirmed(short, [], labels) == ([] if broken else short)
  assert confirmed(found, [], labels) == found


def test_a_short_lone_line_is_a_staff_only_beside_another():
  short = staff(40, 300, 500, lines=1)
  short = dataclasses.replace(short, lines=(short.lines[0][::3],))
  both = [short, staff(200, lines=1)]
  assert confirmed([short], [], draw([short])) == []
  assert confirmed(both, [], draw(both)) == both


@pytest.mark.parametrize("notes", [False, True])
def test_a_pages_only_line_is_a_rule_unless_it_has_notes(notes):
  only = [staff(100, lines=1)]
  labels = draw(only, notes=False)
  labels[80:120, np.arange(800) % 100 < 12] |= 2 * notes
  assert confirmed(only, [], labels) == only * notes
