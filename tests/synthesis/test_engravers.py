from xml.etree import ElementTree

import cv2
import numpy as np
import pytest

from staffjax._src.apps.cli.main import run
from staffjax._src.data.synthesis import engraving
from staffjax._src.data.synthesis.drawing import STAFF, SYMBOL, TEXT
from staffjax._src.data.synthesis.engravers.excerpts import excerpt
from tests.synthesis.scores import write_score


@pytest.mark.parametrize(
  "engraver",
  ["verovio", *(pytest.param(name, marks=pytest.mark.slow) for name in ("musescore", "lilypond"))],
)
def test_each_engraver_gives_symbols_apart_from_lines_of_the_right_size(engraver, tmp_path):
  if engraver not in engraving.installed_engravers():
    pytest.skip(f"{engraver} is not installed")
  rng = np.random.default_rng(1)
  page = engraving.engrave_score(rng, 700, 900, 14.0, engraver, str(write_score(tmp_path)))
  assert page.systems and all(len(system) == 2 for system in page.systems)
  assert all(len(s.lines) == 5 and s.spacing == pytest.approx(14, abs=0.1) for s in page.staves)
  assert all(page.planes[..., layer].max() > 200 for layer in (SYMBOL, TEXT))
  symbols = cv2.inRange(page.planes[..., SYMBOL], 64, 255)
  assert not cv2.erode(symbols, np.ones((1, 200), np.uint8), borderValue=0).any()
  # The closing barline runs from the top line to the bottom one, so the two layers agree.
  for staff in page.staves:
    top, bottom = (round(staff.lines[n][-1, 1]) for n in (0, -1))
    right = round(staff.lines[0][-1, 0])
    assert symbols[top + 1 : bottom, right - 8 : right + 8].any(axis=1).all()
    assert page.planes[top - 1 : top + 2, :, STAFF].any()


def test_an_excerpt_opens_with_the_clefs_in_force_and_keeps_its_metre(tmp_path):
  path, metres = write_score(tmp_path) / "piece.mxl", set()
  for seed in range(12):
    part = excerpt(np.random.default_rng(seed), path, 8)
    measures = ElementTree.fromstring(part.xml).findall("part/measure")
    assert (part.staves, len(measures)) == (2, 4)
    assert "<print" not in part.xml and "default-x" not in part.xml
    opening = measures[0].find("attributes")
    signs = [sign.text for sign in opening.iter("sign")]
    assert signs == ["G", "F" if measures[0].get("number") == "1" else "C"]
    metres.add(beat := int(opening.findtext("time/beat-type")))
    tune = [int(n.findtext("duration")) for n in measures[0].findall("note[staff='1']")]
    assert sum(tune) == 2 * 4 * 4 / beat
  assert metres == {2, 4}


def test_a_missing_engraver_says_how_to_install_it(tmp_path, monkeypatch, capsys):
  monkeypatch.setenv("PATH", str(tmp_path))
  flags = [f"--out={tmp_path / 'made'}", f"--scores={write_score(tmp_path / 'scores')}"]
  assert run(["synth", *flags, "--kinds=musescore"]) == 2
  assert "apt-get install musescore3" in capsys.readouterr().err
  assert run(["synth", *flags, "--count=1", "--spacing=10", "--size=500,300"]) == 0


def test_a_damaged_score_is_named(tmp_path, capsys):
  (tmp_path / "torn.mxl").write_bytes(b"PK")
  assert run(["synth", f"--out={tmp_path / 'made'}", f"--scores={tmp_path}"]) == 1
  assert "torn.mxl: not MusicXML" in capsys.readouterr().err
