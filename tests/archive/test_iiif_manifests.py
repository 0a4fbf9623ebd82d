"""Manifests and canvases in all their odd forms."""

import contextlib
import json

import cv2
import numpy as np
import pytest
from PIL import Image, ImageOps

from staffjax._src.apps.remote.iiif import presentation
from staffjax._src.apps.remote.iiif.download import download
from staffjax._src.apps.remote.web import Web
from tests.archive.folders import complaints, in_order, remove
from tests.archive.library import Service, only_canvas, page


def test_choices_parts_and_plain_images(library, out, from_files):
  choice = {"type": "Choice", "items": [library.plain(page(0)), library.plain(page(5))]}
  old_choice = {"@type": "oa:Choice", "item": ["rdf:nil"], "default": library.plain(page(1))}
  spread = Image.fromarray(np.hstack([page(5), page(2).rotate(180)]))
  selector = {"type": "ImageApiSelector", "region": "203,0,203,120", "rotation": "180"}
  part = {"type": "SpecificResource", "source": library.plain(spread), "selector": selector}
  gone = library.plain(page(3)) | {"service": {"@id": f"{library.url}/gone"}}
  relative = {"id": library.plain(page(4))["id"].replace(library.url, "..")}
  url = library.book([choice, old_choice, part, gone, relative])
  assert remove(library.add("/ark", (301, {"Location": url}, b"")), out) == 0
  assert in_order(out) == from_files[:5]


def test_of_several_images_on_a_canvas_the_largest_is_the_page():
  targets = {"initial": "c#xywh=5,5,10,10", "folio": "c#xywh=0,0,900,900"}
  painted = [{"body": {"id": name}, "target": target} for name, target in targets.items()]
  comment = {"motivation": "commenting", "body": {"id": "note"}, "target": "c"}
  manifest = {"items": [{"label": 7, "items": [{"items": [comment, *painted]}]}]}
  (canvas,) = presentation.canvases(manifest, "")
  assert (canvas.label, canvas.picture.image, canvas.pictures) == ("7", "folio", 2)


def test_every_sequence_is_read_or_named(library, out, from_files, capsys):
  url = library.book([library.plain(page(shift)) for shift in range(4)], version=2)
  manifest = library.files["/book/manifest.json"]
  one, two, three, four = manifest["sequences"][0]["canvases"]
  linked = library.add("/sequence", {"@type": "sc:Sequence", "canvases": [four, one]})
  manifest["sequences"] = [
    {"canvases": [one, two]},
    {"canvases": [two["@id"], three, one]},
    {"@id": f"{library.url}/gone"},
    {"@id": linked},
  ]
  assert remove(url, out) == 1
  (line,) = complaints(capsys)
  assert "a sequence of it" in line and "/gone" in line and in_order(out) == from_files[:4]


@pytest.mark.parametrize(
  "motivation", ["", None, [], [""], " sc:Painting ", ["tagging", "painting"], "supplementing", 7]
)
def test_an_odd_motivation_loses_no_page(motivation):
  painted = {"motivation": motivation, "body": {"id": "folio", "type": "Image"}}
  (canvas,) = presentation.canvases({"items": [{"items": [{"items": [painted]}]}]}, "")
  assert canvas.picture.image == "folio"


def test_sound_and_video_are_passed_over_with_a_note(library, out, from_files, capsys):
  sound = {"id": f"{library.url}/a.mp3", "type": "Sound"}
  video = {"type": "Choice", "items": [{"id": f"{library.url}/b", "format": "video/mp4"}]}
  assert remove(library.book([sound, [sound, library.plain(page())], video]), out) == 0
  said = capsys.readouterr().err
  assert "canvas 1: its sound is passed over" in said and "canvas 3: its video" in said
  assert "canvas 2 (folio): its sound is passed over" in said
  assert in_order(out) == from_files[:1] and len(library.requests) == 2


@pytest.mark.parametrize(
  ("css", "store"),
  [
    ("transform-origin: 7px 1px; transform: rotate(90deg) translateY(-5px);", np.rot90),
    ("-webkit-transform: ROTATE(-.25turn) !important", lambda pixels: np.rot90(pixels, -1)),
    ("rotate: 3.14159265rad /* rotate: 9deg */", lambda pixels: np.rot90(pixels, 2)),
    ("transform: scaleX(-1)", np.fliplr),
    ("transform: rotate(90deg) scale(1, -1)", np.transpose),
    ("transform: matrix(0, 2, -2, 0, 9, 9)", np.rot90),
    ("transform: none", np.asarray),
  ],
)
def test_a_css_transform_is_applied(library, out, from_files, css, store):
  css = f".other {{ transform: rotate(45deg) }} .x, img.turned {{ {css} }}"
  source = library.plain(Image.fromarray(store(np.asarray(page()))))
  new = {"type": "SpecificResource", "styleClass": "turned", "source": source}
  url = library.book(
    [new, new, {"@type": "oa:SpecificResource", "style": "turned", "full": source}]
  )
  sheets = [{"value": css}, library.add("/style.css", css.encode()), {"chars": css}]
  for canvas, sheet in zip(library.files["/book/manifest.json"]["items"], sheets, strict=True):
    canvas["items"][0]["items"][0]["stylesheet"] = sheet
  assert remove(url, out) == 0
  assert in_order(out) == from_files[:1] * 3


@pytest.mark.parametrize(("rotation", "degrees"), [("!-90", 90), (30, 30)])
def test_a_selector_may_mirror_and_turn_by_any_angle(library, tmp_path, rotation, degrees):
  mirror = rotation == "!-90"
  stored = page().rotate(-degrees if mirror else degrees, expand=True, fillcolor=255)
  stored = ImageOps.mirror(stored) if mirror else stored
  body = {"source": library.plain(stored), "selector": [{"rotation": rotation}]}
  library.book([body])
  (canvas,) = presentation.canvases(library.files["/book/manifest.json"], "")
  with contextlib.closing(Web()) as web:
    download(web, canvas.picture, tmp_path / "page", public_only=False)
  got, wanted = np.asarray(Image.open(tmp_path / "page")), np.asarray(page())
  assert cv2.matchTemplate(got, wanted, cv2.TM_CCOEFF_NORMED).max() > 0.8


def test_a_manifest_with_any_value_anywhere_gives_canvases(library):
  part = {
    "source": {"type": "Choice", "items": [library.image(Service(page()))]},
    "selector": {"region": "0,0,9,9", "rotation": "90"},
    "styleClass": "a",
  }
  library.book([part])
  only_canvas(library)["items"][0]["items"][0]["stylesheet"] = {"value": ".a {rotate: 1e99deg}"}
  manifest = only_canvas(library) | {"sequences": [{"canvases": [only_canvas(library)]}]}
  manifest = json.loads(json.dumps(manifest))
  odd = [None, "", "!nan", "http://[", 1e999, -1, 10**400, True, [], [[]], {}, {"id": {}}, ["x", 3]]

  def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
      yield node, key
      if isinstance(node[key], dict | list):
        yield from places(node[key])

  for node, key in list(places(manifest)):
    before = node[key]
    for node[key] in odd:
      presentation.linked_sequences(manifest, library.url)
      for canvas in presentation.canvases(manifest, library.url):
        assert 0 <= canvas.picture.turn < 360 and isinstance(canvas.label, str)
    node[key] = before
