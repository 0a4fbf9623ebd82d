"""The book is what the folder of scans holds, and its files say what made each page."""

import json
import shutil

import numpy as np
import pypdf
import pypdf.annotations
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.server import serve
from staffjax._src.networks.folder import shipped_folder
from tests.review import book
from tests.review.book import DASH, SPECK, Client
from tests.review.test_collect import pages_of, rows_of
from tests.review.test_keeping import latest


def edit(out, name, *actions):
  with serve(str(out), 0) as review:
    for action in actions:
      Client(review.address).edit(name, action)


def bound(out, status=0):
  """Each page of the PDF by name, and whether it has the mended dash."""
  assert run(["collect", str(out)]) == status
  names = [item.title for item in pypdf.PdfReader(out / "pages.pdf").outline]
  pictures = [picture for _, picture in pages_of(out / "pages.pdf")]
  return {name: bool((p[DASH] == 0).any()) for name, p in zip(names, pictures, strict=True)}


def cards(out):
  assert run(["report", str(out), "--previews=0"]) == 0
  html = (out / "report.html").read_text()
  data = html.partition('<script id="data" type="application/json">')[2].partition("</script>")[0]
  return {card["name"]: card for card in json.loads(data)}


def move(scans, old, new):
  (scans / new).parent.mkdir(exist_ok=True)
  (scans / old).rename(scans / new)


CHANGES = {
  "renamed": (lambda s: move(s, "p1.png", "q.png"), {"q": True, "p2": False, "p10": False}),
  "deleted": (lambda s: (s / "p1.png").unlink(), {"p2": False, "p10": False}),
  "renumbered": (
    lambda s: (move(s, "p2.png", "p3.png"), move(s, "p1.png", "p2.png")),
    {"p2": True, "p3": False, "p10": False},
  ),
  "saved in another format": (
    lambda s: (book.add_page(s / "q.tif"), (s / "p1.png").unlink()),
    {"q": True, "p2": False, "p10": False},
  ),
  "joined by a namesake": (
    lambda s: book.add_page(s / "p1.bmp", shift=4),
    {"p1.png": True, "p1.bmp": False, "p2": False, "p10": False},
  ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_corrections_follow_the_picture_and_nothing_is_deleted(scans, out, change):
  edit(out, "p1", book.dash_stroke(), {"kind": "check"})
  files, corrections = set(out.glob("*.png")), (out / "corrections/p1.jsonl").read_bytes()
  act, wanted = CHANGES[change]
  act(scans)
  assert book.remove(scans, out, "--write=symbols,staves") == 0
  assert {name: book.symbols(out, name)[DASH].any() for name in wanted} == wanted
  assert bound(out) == wanted and cards(out).keys() == wanted.keys()
  assert files <= set(out.glob("*.png"))
  assert (out / "corrections/p1.jsonl").read_bytes() == corrections
  if any(wanted.values()):
    [example] = staffjax.open_dataset(out)
    assert wanted[example.name] and (example.read()[1][DASH] == 2).any()


def test_a_scan_that_goes_and_comes_back_has_all_that_was_done_meanwhile(scans, out, capsys):
  edit(out, "p1", book.dash_stroke())
  move(scans, "p1.png", "q.png")
  assert book.remove(scans, out) == 0
  assert "p1.png: deleted, moved or renamed" in capsys.readouterr().err
  edit(out, "q", book.speck_box())
  move(scans, "q.png", "p1.png")
  assert book.remove(scans, out) == 0
  assert bound(out) == {"p1": True, "p2": False, "p10": False}
  assert not book.symbols(out, "p1")[SPECK].any()


def test_a_folder_that_moved_loses_its_deleted_scan_and_other_inputs_stay(scans, out):
  other = book.add_page(scans.with_name("loose") / "z.png", shift=6)
  assert book.remove(other, out) == 0
  other.unlink()
  moved = scans.rename(scans.with_name("moved"))
  (moved / "p2.png").unlink()
  assert book.remove(moved, out) == 0
  assert cards(out).keys() == {"p1", "p10", "z"}


def test_a_page_put_into_a_file_moves_the_corrections_of_those_behind_it(tmp_path):
  tome, out, pages = tmp_path / "tome.tif", tmp_path / "out", [book.picture(n) for n in range(3)]
  pages[1].save(tome, save_all=True, append_images=pages[2:])
  assert book.remove(tome, out) == 0
  edit(out, "tome.p0001", book.dash_stroke())
  pages[0].save(tome, save_all=True, append_images=pages[1:])
  assert book.remove(tome, out) == 0
  assert list(bound(out).values()) == [False, True, False]


def test_copies_that_were_mended_differently_stay_apart(scans, out):
  shutil.copy(scans / "p1.png", scans / "copy.png")
  assert book.remove(scans, out) == 0
  with serve(str(out), 0) as review:
    Client(review.address).edit("p1", book.dash_stroke())
    Client(review.address).edit("copy", book.speck_box())
  assert book.remove(scans, out) == 0
  assert bound(out)["copy"] is False and book.symbols(out, "p1")[SPECK].all()


def test_every_file_names_the_method_that_made_the_page(scans, out, capsys):
  models = {"lth": latest(out, "p1")["model"]}
  edit(out, "p1", {"kind": "check"})
  edit(out, "p2", {"kind": "adopt", "method": "stave_dp"})
  assert latest(out, "p2")["method"] == "stave_dp"
  assert book.remove(scans, out, "--method=alth") == 0
  wanted = {"p1": "lth", "p2": "stave_dp", "p10": "alth"}
  assert {name: latest(out, name)["method"] for name in wanted} == wanted
  assert len({latest(out, name)["model"] for name in wanted}) == 3
  assert latest(out, "p1")["model"] == models["lth"]
  bound(out)
  assert {row["name"]: row["method"] for row in rows_of(out)} == wanted
  shown = {n: (c["method"], c.get("checked"), c.get("mended")) for n, c in cards(out).items()}
  assert shown == {
    "p1": ("lth", True, None),
    "p2": ("stave_dp", None, True),
    "p10": ("alth", None, None),
  }
  capsys.readouterr()
  assert book.remove(scans, out, "--method=alth") == 0
  assert "3 skipped" in capsys.readouterr().out
  edit(out, "p1", {"kind": "uncheck"})
  assert latest(out, "p1")["method"] == "alth" and "run" not in latest(out, "p1")


def test_the_report_tells_of_deleted_outputs(out):
  (out / "p2.symbols.png").unlink()
  card = cards(out)["p2"]
  assert card["missing"] == ["symbols"] and not card["after"]
  assert "Outputs of 1 page have been deleted" in (out / "report.html").read_text()


@pytest.mark.slow
def test_a_rerun_keeps_the_accepted_model_and_a_half_trained_one_is_not_offered(scans, out, capsys):
  for name in ("book-1", "book-2"):
    shutil.copytree(shipped_folder("default"), out / "models" / name / "model")
  (out / "models/book-1/review-scores.json").write_text('{"pages": [], "trained_on": 1}')
  with serve(str(out), 0) as review:
    client = Client(review.address)
    assert [m for m in client.status()["methods"] if "book" in m] == ["models/book-1"]
    client.edit("p2", {"kind": "adopt", "method": "alth"})
    assert client.post("learn", json={"kind": "accept"}).ok
    book.until(lambda: client.status()["learning"]["phase"] != "redoing", 600)
    assert "2 of 3 unchecked pages" in client.status()["learning"]["message"]
  capsys.readouterr()
  assert run(["remove", str(scans), f"--out={out}"]) == 0
  assert "Kept models/book-1" in capsys.readouterr().out
  assert [latest(out, name)["method"] for name in ("p1", "p2")] == ["models/book-1", "alth"]
  assert book.remove(scans, out) == 0
  assert "Kept" not in capsys.readouterr().out and latest(out, "p1")["method"] == "lth"


def test_pages_are_bound_although_their_scans_are_out_of_reach(scans, tmp_path, capsys):
  out = tmp_path / "out"
  assert book.remove(scans, out) == 0
  (out / "p2.symbols.png").unlink()
  scans.rename(tmp_path / "away")
  assert list(bound(out, 1)) == ["p1", "p10"]
  rows = rows_of(out)
  assert [row["status"] for row in rows] == ["incomplete", "left out", "incomplete"]
  assert "staves are missing" in rows[0]["note"] and "the input is gone" in rows[1]["note"]
  assert "incomplete: p1: " in capsys.readouterr().err


@pytest.mark.parametrize("rerun", [False, True])
def test_a_page_with_damaged_corrections_is_bound_as_it_was_last_written(scans, out, rerun):
  edit(out, "p1", book.dash_stroke())
  path = out / "corrections/p1.jsonl"
  path.write_bytes(path.read_bytes().replace(b'"patch"', b"???"))
  assert not rerun or book.remove(scans, out) == 1
  assert bound(out, 1) == {"p1": True, "p2": False, "p10": False}
  row = rows_of(out)[0]
  assert row["status"] == "incomplete" and "line 2 is damaged" in row["note"]


def test_no_stale_book_stays_but_a_pdf_of_the_users_does(scans, out):
  def collected():
    assert book.remove(scans, out) == 0 and run(["collect", str(out), "--write=pdf"]) == 0
    return {path.relative_to(out).as_posix() for path in out.rglob("*.pdf")}

  tome = scans / "tome.tif"
  book.picture(5).save(tome, save_all=True, append_images=[book.picture(6)])
  for page in scans.glob("*.png"):
    page.unlink()
  assert collected() == {"pages.pdf"}
  book.add_page(scans / "box/a.png", 7)
  assert collected() == {"tome.pages.pdf", "box/pages.pdf"}
  annotated = pypdf.PdfWriter(clone_from=out / "tome.pages.pdf")
  annotated.add_annotation(0, pypdf.annotations.Text(rect=(0, 0, 9, 9), text="Mine"))
  annotated.write(out / "tome.pages.pdf")
  shutil.rmtree(scans / "box")
  assert collected() == {"pages.pdf", "tome.pages.pdf"}


def test_corrections_of_format_1_open_and_take_more(out):
  edit(out, "p1", book.dash_stroke(), {"kind": "check"})
  path, mended = out / "corrections/p1.jsonl", book.symbols(out, "p1")
  first, *rest = map(json.loads, path.read_text().splitlines())
  del rest[-1]["snapshot"]["model"]
  lines = [first | {"staffjax_corrections": 1}, *rest]
  path.write_text("".join(json.dumps(line) + "\n" for line in lines))
  edit(out, "p1", book.speck_box())
  mended[SPECK] = False
  np.testing.assert_array_equal(book.symbols(out, "p1"), mended)
  assert latest(out, "p1")["checked"] and "run" not in latest(out, "p1")
