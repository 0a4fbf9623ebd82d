"""Books from IIIF servers and plain URLs."""

import json

import numpy as np
import pytest
from lxml import etree
from PIL import Image

from staffjax._src.apps.cli.main import run
from tests.archive.folders import add_page, complaints, contents, in_order, records, remove
from tests.archive.library import Service, encoded, only_canvas, page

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


def image_requests(library):
  return [path for _, path in library.requests if path.startswith(("/iiif", "/plain"))]


@pytest.mark.parametrize(("book", "image"), [(2, 2), (3, 3), (3, 2)])
def test_any_service_gives_the_bytes_of_local_files(library, out, from_files, book, image):
  services = [Service(page(shift), image, **how) for shift, how in enumerate(WHOLE.values())]
  url = library.book([library.image(service, book) for service in services], version=book)
  assert remove(url, out) == 0
  assert in_order(out) == from_files
  assert not any("note" in record for record in records(out))

  library.requests.clear()
  assert remove(url, out) == 0
  assert not image_requests(library) and len(records(out)) == len(WHOLE)
  (lost,) = out.glob("*/0002-*")
  lost.unlink()
  assert remove(url, out) == 0
  assert in_order(out) == from_files and len(image_requests(library)) == 2


@pytest.mark.parametrize("name", SMALLER)
def test_a_page_that_cannot_be_had_whole_is_said_to_be_smaller(library, out, name, capsys):
  service = Service(page(), **{"level": 0, "has_whole": False} | SMALLER[name])
  assert remove(library.book([library.image(service)]), out) == 0
  assert "canvas 1 (folio): the page is smaller" in capsys.readouterr().err
  (record,) = records(out)
  assert record["width"] == 102 and "of 203×120" in record["note"]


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
    {"id": f"{library.url}/incipit.txt", "type": "Text"},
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


def test_a_collection_takes_each_book_once_and_in_order(library, out, from_files, capsys):
  books = [library.book([library.plain(page(n))], path=f"/{n}.json") for n in range(4)]
  top, inner = f"{library.url}/top", f"{library.url}/inner"
  library.add("/inner", {"@type": "sc:Collection", "first": f"{inner}-1"})
  library.add("/inner-1", {"manifests": [{"@id": books[1]}], "next": f"{inner}-2"})
  library.add("/inner-2", {"members": [books[2], books[0], top], "next": f"{inner}-1"})
  embedded = {"type": "Collection", "items": [{"id": books[3], "type": "Manifest"}]}
  library.add("/top", {"type": "Collection", "items": [books[0], inner, top, embedded]})
  assert remove(top, out) == 0
  assert in_order(out) == from_files[:4]

  library.files["/1.json"] = [404, library.files["/1.json"]]
  for status in (1, 0):
    assert remove(top, out) == status
    assert f"{4 - status} skipped" in capsys.readouterr().out
    assert run(["report", str(out), "--previews=0"]) == 0
    assert f"{status} failure" in (out / "report.html").read_text()


def test_pages_and_shards_pick_canvases_and_fetch_no_other(library, out, from_files):
  url = library.book([library.plain(page(shift)) for shift in range(8)])
  for shard in ("0/2", "1/2"):
    assert remove(url, out, "--pages=2-6", f"--shard={shard}") == 0
  assert [v for k, v in sorted(contents(out).items()) if k.endswith("png")] == from_files[1:6]
  assert len(image_requests(library)) == 5


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_books_of_one_title_stay_apart_and_a_saved_manifest_works(
  library, out, from_files, tmp_path, encoding
):
  assert remove(library.book([library.plain(page(0))]), out) == 0
  library.book([library.plain(page(1))], path="/other")
  (tmp_path / "saved.json").write_text(json.dumps(library.files["/other"]), encoding)
  assert remove(tmp_path / "saved.json", out) == 0
  assert sorted(in_order(out)) == sorted(from_files[:2])


def test_a_url_of_an_image_or_a_pdf_names_its_pages_and_keeps_its_password(library, out, tmp_path):
  library.add("/get?id=7", add_page(tmp_path / "book.pdf", pages=2).read_bytes())
  library.add("/a%20b.png", encoded(page()))
  urls = [f"{library.url.replace('//', '//me:secret@')}{path}" for path in library.files]
  for _ in range(2):
    assert run(["remove", *urls, f"--out={out}", "--method=lth"]) == 0
  assert sorted(contents(out)) == [f"{n}.symbols.png" for n in ("a b", "get.p0001", "get.p0002")]
  assert len(records(out)) == 3 and "secret" not in str(records(out))


DATES = ["Sun, 06 Nov 2022 08:49:37 GMT", "Sat, 05 Nov 2022 08:49:37 GMT"]  # The second is older.


@pytest.mark.parametrize("kind", ["tag", "date", "a tag that is never compared", "nothing"])
def test_a_file_that_changes_behind_its_url_is_noticed(library, out, from_files, capsys, kind):
  edition, statuses = 0, []

  def answer(handler):
    headers = {"Last-Modified": DATES[edition]} if kind == "date" else {"ETag": f'W/"{edition}"'}
    is_same = kind == "tag" and handler.headers["If-None-Match"] == headers["ETag"]
    is_older = kind == "date" and handler.headers["If-Modified-Since"] == DATES[0]
    statuses.append(405 if handler.command == "HEAD" else 304 if is_same or is_older else 200)
    body = encoded(page(edition)) if statuses[-1] == 200 else b""
    return statuses[-1], {} if kind == "nothing" else headers, body

  url = library.add("/a.png", answer)
  for edition, said in ((0, "1 page done"), (0, "1 skipped"), (1, "1 page done")):
    assert remove(url, out) == 0
    assert said in capsys.readouterr().out and in_order(out) == [from_files[edition]]
  assert statuses[:2] == [200, 304 if kind in ("tag", "date") else 200]
  library.add("/a.png", 404)
  assert remove(url, out) == 1


@pytest.mark.parametrize(
  ("content", "cause"),
  [
    (404, "404"),
    (b"<html>", "web page"),
    (b'{"items": [', "not valid JSON, at line 1, column 12"),
    ({"a": 1}, "no IIIF manifest"),
    ({"type": "Manifest", "items": None}, "no canvases"),
  ],
)
def test_an_address_that_is_no_book_gets_one_line(library, out, capsys, content, cause):
  assert remove(library.add("/manifest", content), out) == 1
  (line,) = complaints(capsys)
  assert f"{library.url}/manifest: " in line and cause in line


LOGIN = {"service": [{"@id": "login", "profile": "http://iiif.io/api/auth/1/login"}]}
FULL_SIZE = {"width": 203, "height": 120}


def withhold(library, how):
  """A book whose server gives less than the page, until the returned path is taken from it."""
  body = library.image(Service(page(), level=0))
  base = body["id"].removeprefix(library.url).removesuffix(".png")
  path, answer = f"{base}/info.json", 401
  if how == "thumbnail":
    path, answer = f"{base}/full/max/0/default.jpg", encoded(page().reduce(4))
  elif how.startswith("tier"):
    copy = page().point(lambda tone: tone // 2) if how.endswith("watermark") else page().reduce(2)
    library.services["/lower"] = Service(copy, info={} if how.endswith("image") else LOGIN)
    answer = 302, {"Location": "/lower/info.json"}, b""
  elif how == "login":
    library.services[base].has_whole = False
  url = library.book([body | FULL_SIZE if how.endswith("image") else body])
  if how.endswith("canvas"):
    only_canvas(library).update(FULL_SIZE)
  library.add(path, answer)
  return url, path, library.services[base]


@pytest.mark.parametrize(
  ("how", "note"),
  [
    ("thumbnail", "smaller than its source: the server gives 51×30 of 203×120"),
    ("tier, by the size of the image", "102×60 of 203×120"),
    ("tier, by the size of the canvas", "102×60 of 203×120"),
    ("tier with a watermark", "degraded"),
    ("login", "degraded"),
  ],
)
def test_a_lesser_page_is_flagged_and_tried_again(library, out, from_files, capsys, how, note):
  url, path, service = withhold(library, how)
  for _ in range(2):
    assert remove(url, out) == 0
    assert note in capsys.readouterr().err and note in records(out)[-1]["note"]
  del library.files[path]
  service.has_whole = True
  assert remove(url, out) == 0
  assert in_order(out) == from_files[:1] and "note" not in records(out)[-1]
  library.requests.clear()
  assert remove(url, out) == 0
  assert not image_requests(library)


@pytest.mark.parametrize(("times", "is_flagged"), [(1, False), (2, False), (3, True)])
def test_a_plain_image_is_a_thumbnail_if_its_canvas_is_far_larger(library, out, times, is_flagged):
  url = library.book([library.plain(page())])
  only_canvas(library).update({key: side * times for key, side in FULL_SIZE.items()})
  assert remove(url, out) == 0
  assert ("smaller" in records(out)[0].get("note", "")) == is_flagged


def test_the_address_of_a_scaled_copy_leads_to_the_whole_image(library, out, from_files):
  base = library.image(Service(page()))["id"].removesuffix(".png")
  assert remove(library.book([{"id": f"{base}/full/50,/0/default.jpg"}]), out) == 0
  assert in_order(out) == from_files[:1]
