"""`--write=flat,strips`, and what a second run makes of them."""

import json

import numpy as np
import pytest
from PIL import Image

import staffjax
from staffjax._src.apps.cli.main import run
from tests.archive.folders import contents, records, remove
from tests.io.drawn import ink
from tests.straightening.scores import PIANO, engraved

SYSTEMS = {4: ((0, 1), (2, 3)), 2: ((0, 1),), 0: ()}
LTH_STRIPS = "--method=lth", "--write=strips"


def save(path, staves=4):
  page = Image.fromarray(ink(engraved(PIANO[:staves], SYSTEMS[staves])))
  page.rotate(1, fillcolor=255).save(path, dpi=(200, 200))
  return path


@pytest.fixture
def page(tmp_path):
  return save(tmp_path / "a.png")


@pytest.fixture
def redone(page, out, capsys):
  def redone(*flags):
    capsys.readouterr()
    assert remove(page, out, *flags) == 0
    return capsys.readouterr().out.startswith("1 page done")

  return redone


def sizes(out):
  """Of the strips on the drive, which the staves file must describe."""
  found = []
  for path in sorted(out.glob("a.strips.*")):
    with Image.open(path) as image:
      found.append(image.size)
  described = json.loads((out / "a.staves.json").read_text())["strips"]
  assert [(strip["width"], strip["height"]) for strip in described] == found
  return found


@pytest.mark.parametrize(
  ("flags", "arguments", "count"),
  [
    ([], {}, 4),
    (
      ["--strip_per=system", "--strip_spacing=8", "--strip_margin=6", "--strip_lines=remove"],
      {"per": "system", "spacing": 8, "margin": 6, "lines": False},
      2,
    ),
  ],
)
def test_the_files_hold_what_python_gives(page, out, flags, arguments, count):
  assert remove(page, out, "--write=flat,strips,staves", *flags) == 0
  result = staffjax.remove_staff(page, method="lth")
  with Image.open(out / "a.flat.png") as flat:
    np.testing.assert_array_equal(flat.convert("L"), result.flat())
    assert flat.info["dpi"] == pytest.approx((200, 200), abs=0.02)
  staves = json.loads((out / "a.staves.json").read_text())
  assert staves["systems"] == [{"staves": [0, 1]}, {"staves": [2, 3]}]
  assert len(sizes(out)) == count
  for number, strip in enumerate(result.strips(**arguments)):
    np.testing.assert_array_equal(Image.open(out / f"a.strips.{number}.png"), strip)
    np.testing.assert_allclose(staves["strips"][number]["page"][0][0], strip.to_page([0, 0]))


def test_a_page_with_no_staves_is_done_unchanged_and_has_no_strips(page, out, redone):
  save(page, staves=0)
  assert redone("--write=flat,strips") and not redone("--write=flat,strips")
  assert list(contents(out)) == ["a.flat.png"]
  np.testing.assert_array_equal(Image.open(out / "a.flat.png").convert("L"), Image.open(page))


def test_a_lost_strip_or_another_setting_redoes_the_strips_alone(out, redone):
  kinds = "--write=symbols,strips"
  assert redone(kinds) and not redone(kinds, "--strip_spacing=20.0")
  before, symbols = contents(out), (out / "a.symbols.png").stat().st_ino
  (out / "a.strips.2.png").unlink()
  assert redone(kinds) and contents(out) == before
  assert not redone("--strip_spacing=10")
  assert redone(kinds, "--strip_lines=remove") and contents(out) != before
  assert redone("--write=staff") and not redone(kinds, "--strip_lines=remove")
  assert (out / "a.symbols.png").stat().st_ino == symbols


def test_the_staves_file_describes_the_strips_beside_it(out, redone):
  assert redone("--write=strips", "--strip_spacing=10") and redone("--write=staves")
  assert [height for _, height in sizes(out)] == [120] * 4
  assert redone("--write=strips", "--strip_per=system")
  assert len(sizes(out)) == 2 and records(out)[-1]["strips"]["per"] == "system"
  assert not redone("--write=staves")


@pytest.mark.slow
@pytest.mark.parametrize("between", ["nothing", "a gap", "a kill", "a run of another kind"])
@pytest.mark.parametrize("staves", [2, 0])
def test_a_rerun_that_finds_fewer_staves_leaves_no_stale_strip(page, out, redone, between, staves):
  assert redone("--write=strips")
  save(page, staves)
  if between == "a gap":
    (out / "a.strips.2.png").unlink()
  elif between == "a kill":
    (out / "manifest.jsonl").write_bytes(b"")
  elif between == "a run of another kind":
    assert redone("--write=symbols")
  assert redone("--write=strips,staves")
  assert len(sizes(out)) == len(records(out)[-1]["outputs"]["strips"]) == staves


def test_an_input_that_is_named_like_a_strip_stays(page, tmp_path):
  lookalike = save(tmp_path / "a.strips.4.png", staves=0)
  assert run(["remove", str(page), str(lookalike), f"--out={tmp_path}", *LTH_STRIPS]) == 0
  assert lookalike.exists()


@pytest.mark.parametrize("flag", ["--strip_spacing=0", "--strip_margin=nan", "--strip_per=bar"])
def test_a_wrong_setting_gets_one_line_and_writes_nothing(page, out, flag, capsys):
  assert remove(page, out, "--write=strips", flag) == 2
  assert len(capsys.readouterr().err.splitlines()) == 1 and not out.exists()
