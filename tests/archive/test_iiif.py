"""Books from IIIF servers and plain URLs."""

import json

import numpy as np
import pytest
from lxml import etree
from PIL import Image

from staffjax._src.cli.main import run
from staffjax._src.remote.iiif import presentation
from tests.archive.folders import add_page, contents, records, remove
from tests.archive.library import Service, encoded, page

TILES = {"tiles": [{"width": 64, "height": 48, "scaleFactors": [1, 2]}]}
WHOLE = {
  "level 0": {"level": 0},
  "level 1": {},
  "level 2": {"level": 2},
  "level 0, tiles only": {"level": 0, "info": TILES, "has_whole": False},
  "level 0, sizes only": {
    "level": 0,
    "has_whole": False,
    "info": {"sizes": [{"width": 102, "height": 60}, {"width": 203, "height": 120}]},
  },
  "maxWidth": {"info": {"maxWidth": 90}, "cap": 90},
  "maxArea": {"info": {"maxArea": 90 * 90}, "cap": 90},
  "maxWidth and tiles": {"info": {"maxWidth": 64} | TILES, "cap": 64},
  "a cap that is not declared": {"cap": 150},
}
SMALLER = {
  "sizes": {"info": {"sizes": [{"width": 51, "height": 30}, {"width": 102, "height": 60}]}},
  "coarse tiles": {"info": {"tiles": [{"width": 32, "scaleFactors": [2, 4]}]}},
  "cap": {"cap": 102, "has_whole": True},
}


@pytest.fixture
def out(tmp_path):
  return tmp_path / "out"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
  """What pages of each shift give as files on a drive."""
  folder = tmp_path_factory.mktemp("local")
  for shift in range(len(WHOLE)):
    add_page(folder / f"scans/{shift}.png", shift)
  assert remove(folder / "scans", folder / "out") == 0
  return in_order(folder / "out")


def in_order(out):
  return [content for _, content in sorted(contents(out).items())]


def image_requests(library):
  return [path for _, path in library.requests if path.startswith(("/iiif", "/plain"))]


@pytest.mark.parametrize(("book", "image"), [(2, 2), (3, 3), (3, 2)])
def test_a_book_gives_the_bytes_of_local_files_from_any_service(library, out, local, book, image):
  services = [Service(page(shift), image, **how) for shift, how in enumerate(WHOLE.values())]
  url = library.book([library.image(service, book) for service in services], version=book)
  assert remove(url, out) == 0
  assert in_order(out) == local
  assert not any("note" in record for record in records(out))

  library.requests.clear()
  assert remove(url, out) == 0
  assert not image_requests(library) and len(records(out)) == len(WHOLE)
  (lost,) = out.glob("*/0002-*")
  lost.unlink()
  assert remove(url, out) == 0
  assert in_order(out) == local and len(image_requests(library)) == 2


@pytest.mark.parametrize("name", SMALLER)
def test_a_page_that_cannot_be_had_whole_is_said_to_be_smaller(library, out, name, capsys):
  service = Service(page(), **{"level": 0, "has_whole": False} | SMALLER[name])
  assert remove(library.book([library.image(service)]), out) == 0
  assert "canvas 1 (folio): the page is smaller" in capsys.readouterr().err
  (record,) = records(out)
  assert record["width"] == 102 and "of 203×120" in record["note"]


def test_choices_parts_and_plain_images(library, out, local):
  choice = {"type": "Choice", "items": [library.plain(page(0)), library.plain(page(5))]}
  old_choice = {"@type": "oa:Choice", "item": ["rdf:nil"], "default": library.plain(page(1))}
  spread = Image.fromarray(np.hstack([page(5), page(2).rotate(180)]))
  selector = {"type": "ImageApiSelector", "region": "203,0,203,120", "rotation": "180"}
  part = {"type": "SpecificResource", "source": library.plain(spread), "selector": selector}
  gone = library.plain(page(3)) | {"service": {"@id": f"{library.url}/gone"}}
  relative = {"id": library.plain(page(4))["id"].replace(library.url, "..")}
  url = library.book([choice, old_choice, part, gone, relative])
  assert remove(library.add("/ark", (301, {"Location": url}, b"")), out) == 0
  assert in_order(out) == local[:5]


def test_failed_pages_are_named_and_the_rest_go_on(library, out, tmp_path, capsys):
  busy = library.image(Service(page(1)))
  info = busy["id"].removeprefix(library.url).replace(".png", "/info.json")
  library.add(info, 503)  # Its thumbnail must not stand in.
  bodies = [
    library.plain(page()),
    busy,
    {"id": f"{library.url}/missing.png"},
    {"id": add_page(tmp_path / "private.png").as_uri()},
    {"id": library.add("/login.png", b"<html>")},
    {"id": f"{library.url}/chant.mp3", "type": "Sound"},
  ]
  url = library.book(bodies)
  assert remove(url, out) == 1
  errors = sorted(line for line in capsys.readouterr().err.splitlines() if "canvas" in line)
  causes = ["503", "404", "not an http", "not a known kind", "no image"]
  for number, (cause, line) in enumerate(zip(causes, errors, strict=True), 2):
    assert f"canvas {number} (folio)" in line and cause in line
  assert len(contents(out)) == 1

  del library.files[info]
  assert remove(url, out, "--pages=1-2") == 0
  assert "1 page done" in capsys.readouterr().out
  assert run(["report", str(out)]) == 0
  assert "4 failures" in (out / "report.html").read_text()


def test_labels_are_recorded_but_steer_no_path_and_stay_text(library, out, tmp_path):
  labels = ["../../up", "/top", "f. 1r", "f. 1r", "", "a\0\\" + "é" * 400, "</script><b>x.p0001"]
  shared = library.image(Service(page()))
  assert remove(library.book([shared] * len(labels), labels), out, "--write=symbols,page") == 0
  assert [path.name for path in tmp_path.iterdir()] == ["out"]
  ordered = sorted(records(out), key=lambda record: record["name"])
  assert [record["canvas"]["label"] for record in ordered] == labels
  assert ordered[2]["name"].endswith("/0003-f-1r")
  assert ordered[2]["canvas"]["address"] == f"{library.url}/canvas/3"
  xml = out / f"{ordered[2]['name']}.page.xml"
  (picture,) = etree.parse(xml).xpath("//@imageFilename")
  np.testing.assert_array_equal(Image.open(xml.with_name(str(picture))), page())

  assert run(["report", str(out)]) == 0
  html = (out / "report.html").read_text()
  shown = json.loads(html.partition('application/json">')[2].partition("</script>")[0])
  assert len(shown) == len(labels) and all(each["before"] and each["canvas"] for each in shown)
  assert labels[-1] in [each["label"] for each in shown] and "<b>" not in html


def test_a_collection_takes_each_book_once_and_in_order(library, out, local, capsys):
  books = [library.book([library.plain(page(n))], path=f"/{n}.json") for n in range(4)]
  top, inner = f"{library.url}/top", f"{library.url}/inner"
  library.add("/inner", {"@type": "sc:Collection", "first": f"{inner}-1"})
  library.add("/inner-1", {"manifests": [{"@id": books[1]}], "next": f"{inner}-2"})
  library.add("/inner-2", {"members": [books[2], books[0], top], "next": f"{inner}-1"})
  embedded = {"type": "Collection", "items": [{"id": books[3], "type": "Manifest"}]}
  library.add("/top", {"type": "Collection", "items": [books[0], inner, top, embedded]})
  assert remove(top, out) == 0
  assert in_order(out) == local[:4]

  library.files["/1.json"] = [404, library.files["/1.json"]]
  for status in (1, 0):
    assert remove(top, out) == status
    assert f"{4 - status} skipped" in capsys.readouterr().out
    assert run(["report", str(out), "--previews=0"]) == 0
    assert f"{status} failure" in (out / "report.html").read_text()


def test_pages_and_shards_pick_canvases_and_fetch_no_other(library, out, local):
  url = library.book([library.plain(page(shift)) for shift in range(8)])
  for shard in ("0/2", "1/2"):
    assert remove(url, out, "--pages=2-6", f"--shard={shard}") == 0
  assert [v for k, v in sorted(contents(out).items()) if k.endswith("png")] == local[1:6]
  assert len(image_requests(library)) == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_books_of_one_title_stay_apart_and_a_saved_manifest_works(
  library, out, local, tmp_path, encoding
):
  assert remove(library.book([library.plain(page(0))]), out) == 0
  library.book([library.plain(page(1))], path="/other")
  (tmp_path / "saved.json").write_text(json.dumps(library.files["/other"]), encoding)
  assert remove(tmp_path / "saved.json", out) == 0
  assert sorted(in_order(out)) == sorted(local[:2])


def test_a_url_of_an_image_or_a_pdf_is_fetched_again_only_once_it_changes(library, out, tmp_path):
  book = add_page(tmp_path / "book.pdf", pages=2).read_bytes()
  library.add("/get?id=7", book)
  library.add("/a%20b.png", (200, {"ETag": "1"}, encoded(page())))
  urls = [f"{library.url.replace('//', '//me:secret@')}{path}" for path in library.files]

  def fetched():
    library.requests.clear()
    assert run(["remove", *urls, f"--out={out}", "--method=lth"]) == 0
    return sorted(path for method, path in library.requests if method == "GET")

  assert fetched() == ["/a%20b.png", "/get?id=7"]
  assert sorted(contents(out)) == [f"{n}.symbols.png" for n in ("a b", "get.p0001", "get.p0002")]
  assert fetched() == []
  library.add("/a%20b.png", (200, {"ETag": "2"}, encoded(page(1))))
  assert fetched() == ["/a%20b.png"]
  assert len(records(out)) == 4 and "secret" not in str(records(out))


@pytest.mark.parametrize(
  ("content", "cause"),
  [
    (404, "404"),
    (b"<html>", "web page"),
    (b'{"items": [', "not valid JSON"),
    ({"a": 1}, "no IIIF manifest"),
    ({"type": "Manifest", "items": None}, "no canvases"),
  ],
)
def test_an_address_that_is_no_book_gets_one_line(library, out, capsys, content, cause):
  assert remove(library.add("/manifest", content), out) == 1
  (line,) = capsys.readouterr().err.splitlines()
  assert f"{library.url}/manifest: " in line and cause in line


def test_of_several_images_on_a_canvas_the_largest_is_the_page():
  targets = {"initial": "c#xywh=5,5,10,10", "folio": "c#xywh=0,0,900,900"}
  painted = [{"body": {"id": name}, "target": target} for name, target in targets.items()]
  comment = {"motivation": "commenting", "body": {"id": "note"}, "target": "c"}
  manifest = {"items": [{"label": 7, "items": [{"items": [comment, *painted]}]}]}
  (canvas,) = presentation.canvases(manifest, "")
  assert (canvas.label, canvas.picture.image, canvas.pictures) == ("7", "folio", 2)
