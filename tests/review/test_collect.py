import csv
import json
import shutil

import iiif_prezi3
import numpy as np
import pypdf
import pypdfium2
import pytest
from PIL import Image

from staffjax._src.apps.cli.main import run
from staffjax._src.apps.collection.table import as_text
from tests.archive.library import Service
from tests.review import book
from tests.review.book import DASH


def pages_of(path):
  """Each page's size in points, and its picture as PDFium decodes it."""
  with pypdfium2.PdfDocument(path) as document:
    return [
      (page.get_size(), np.array(next(page.get_objects()).get_bitmap().to_pil().convert("L")))
      for page in document
    ]


def rows_of(out):
  with (out / "pages.csv").open(encoding="utf-8-sig", newline="") as file:
    return list(csv.DictReader(file))


def test_the_pdf_has_the_mended_pages_in_order_exactly_and_at_true_size(scans, out, client, capsys):
  book.add_page(scans / "p2.png", 1, dpi=(200, 100))
  assert book.remove(scans, out) == 0
  client.edit("p10", book.dash_stroke())
  client.written()
  assert run(["collect", str(out), "--write=pdf", "--dpi=72"]) == 0
  assert "taken as 72 dpi (--dpi): 2" in capsys.readouterr().out
  sizes, pictures = zip(*pages_of(out / "pages.pdf"), strict=True)
  np.testing.assert_allclose(sizes, [(640, 400), (230.4, 288), (640, 400)], rtol=1e-6)
  wanted = [book.symbols(out, name) for name in ("p1", "p2", "p10")]
  np.testing.assert_array_equal(np.equal(pictures, 0), wanted)
  assert wanted[2][DASH].any()
  assert [item.title for item in pypdf.PdfReader(out / "pages.pdf", strict=True).outline] == [
    *("p1", "p2", "p10")
  ]


def test_several_books_get_a_pdf_each_and_a_failed_page_is_named(scans, library, tmp_path, capsys):
  out, gray = tmp_path / "out", np.where(book.truth(), 40, 200 + np.arange(640) // 32)
  Image.fromarray(gray.astype(np.uint8)).save(book.add_page(scans / "box/gray.png"))
  book.picture().save(scans / "tome.tif", save_all=True, append_images=[book.picture(1)])
  (scans / "box/empty.png").touch()
  bodies = [library.image(Service(book.picture(n).convert("L"))) for n in range(2)]
  assert book.remove(scans, out, library.book(bodies, ["z", "a"]), "--write=clean") == 1
  assert run(["collect", str(out)]) == 1
  assert "left out: " in capsys.readouterr().err
  books = {path.relative_to(out).as_posix(): pages_of(path) for path in out.rglob("*.pdf")}
  [remote] = books.keys() - {"pages.pdf", "tome.pages.pdf", "box/pages.pdf"}
  assert [len(books[name]) for name in ("pages.pdf", "tome.pages.pdf", remote)] == [3, 2, 2]
  assert [item.title for item in pypdf.PdfReader(out / remote).outline] == ["z", "a"]
  clean = np.array(Image.open(out / "box/gray.clean.png"), float)
  assert np.abs(books["box/pages.pdf"][0][1] - clean).mean() < 1
  np.testing.assert_array_equal(books["pages.pdf"][0][1], Image.open(out / "p1.clean.png"))
  assert [row["status"] for row in rows_of(out)].count("failed") == 1 and len(rows_of(out)) == 9
  manifest = iiif_prezi3.Manifest(**json.loads((out / "iiif/manifest.json").read_text()))
  assert len(manifest.items) == 8 and len(manifest.structures) == 4


def test_the_manifest_is_valid_and_its_annotations_frame_the_staves(out, client):
  form = client.get("labels", "p1").json()["staves"][2]
  client.edit("p1", {"kind": "delete_staff", "staff": form})
  client.written()
  base = "https://library.test/a book"
  assert run(["collect", str(out), "--write=iiif", f"--base_url={base}/"]) == 0
  content = json.loads((out / "iiif/manifest.json").read_text())
  assert json.loads(iiif_prezi3.Manifest(**content).jsonld()) == content
  assert [len(canvas["annotations"][0]["items"]) for canvas in content["items"]] == [2, 3, 3]
  canvas = content["items"][0]
  picture = canvas["items"][0]["items"][0]["body"]["id"].removeprefix(base.replace(" ", "%20"))
  assert (out / f"iiif{picture}").read_bytes() == (out / "p1.symbols.png").read_bytes()
  for staff, top in zip(canvas["annotations"][0]["items"], book.TOPS, strict=False):
    box = staff["target"]["selector"][0]["value"].removeprefix("xywh=").split(",")
    np.testing.assert_allclose(np.int32(box), [30, top - 6, 580, 70], atol=3)
    assert staff["target"]["source"] == canvas["id"]


def test_corrections_that_no_output_holds_yet_are_collected(out, client, tmp_path):
  client.edit("p1", book.dash_stroke())
  client.edit("p1", {"kind": "check"})
  other = tmp_path / "other"
  assert book.remove(out.with_name("scans"), other) == 0
  shutil.copytree(out / "corrections", other / "corrections")
  assert run(["collect", str(other), "--write=pdf,csv"]) == 0
  assert (pages_of(other / "pages.pdf")[0][1][DASH] == 0).any()
  rows = [(row["name"], row["checked"], row["corrections"]) for row in rows_of(other)]
  assert rows == [("p1", "yes", "1"), ("p2", "no", "0"), ("p10", "no", "0")]


def test_names_stay_text_in_the_table(scans, tmp_path):
  for name in ("=1+1", 'a,"b";ü'):
    book.add_page(scans / f"{name}.png")
  assert book.remove(scans, tmp_path / "out") == 0
  assert run(["collect", str(tmp_path / "out"), "--write=csv"]) == 0
  assert [row["name"] for row in rows_of(tmp_path / "out")][:2] == ["'=1+1", 'a,"b";ü']
  assert (tmp_path / "out/pages.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize(
  "name",
  [
    "=A1",
    " +x",
    "-x",
    "@x",
    "007",
    "1.10",
    "1e5",
    "1-2",
    "12:30",
    "5%",
    "MAR1",
    "1-sep",
    "TRUE",
    "1" * 16,
    "'x",
  ],
)
def test_what_a_spreadsheet_would_change_is_marked_as_text(name):
  assert as_text(name) == f"'{name}"


@pytest.mark.parametrize("name", ["12610", "p1", "f. 1r", "march", "box-01/007", "", "e"])
def test_other_names_are_left_alone(name):
  assert as_text(name) == name


def test_wrong_calls_end_with_status_2(scans, out, capsys):
  for words, cause in [
    ([str(scans)], "no manifest"),
    ([str(out), "--write=doc"], "choose from pdf, iiif, csv"),
    ([str(out), "--base_url=book"], "give an address"),
  ]:
    assert run(["collect", *words]) == 2
    assert cause in capsys.readouterr().err
