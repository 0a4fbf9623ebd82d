import collections
import json

import mung.io
import numpy as np
import pytest
import verovio
from lxml import etree
from PIL import Image

from staffjax._src.pages.io.staff_formats import jsomr, mei, page
from staffjax._src.pages.io.staff_formats import mung as mung_export
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.staves.json_format import staves_from_json
from tests.staves.pages import draw, page_of, result_of, rotate, staff

NAME = """a & <b> "c" 'é'.png"""
TWO = [staff(60, wave=6), staff(240, wave=6)]
AT_THE_EDGES = [staff(2, 0, 799), staff(200, lines=1), staff(355, 0, 799, lines=4)]


@pytest.fixture(params=["plain", "edges", "skewed", "sideways", "empty"])
def result(request):
  staves = {"edges": AT_THE_EDGES, "empty": []}.get(request.param, TWO)
  labels, angle = draw(staves), {"skewed": 20, "sideways": 90}.get(request.param, 0)
  if angle:
    labels, _ = rotate(labels, staves, angle)
  result = result_of(labels, angle, name=NAME, dpi=(300.0, 300.0))
  assert len(result.staves) == len(staves)
  return result


def read_mung(result, folder):
  (folder / "page.xml").write_bytes(mung_export.encode(result))
  return mung.io.read_nodes_from_file(str(folder / "page.xml"))


@pytest.mark.parametrize(
  ("export", "schema"),
  [(page, "pagecontent-2019-07-15.xsd"), (mung_export, "CVC-MUSCIMA_Schema.xsd")],
)
def test_meets_the_schema(export, schema, result, real_data):
  validator = etree.XMLSchema(etree.parse(real_data / "formats" / schema))
  assert validator.validate(etree.fromstring(export.encode(result))), validator.error_log


@pytest.mark.parametrize(
  ("export", "path", "suffix"),
  [
    (page, "//@imageFilename", ".png"),
    (mung_export, "/Nodes/@document", ""),
    (mei, "//*[local-name()='title']/text()", ".png"),
  ],
)
@pytest.mark.parametrize(
  ("stem", "text"), [(NAME[:-4], NAME[:-4]), ("bell\x07\udcff", r"bell\x07\udcff")]
)
def test_a_file_name_stays_text(export, path, suffix, stem, text):
  document = etree.fromstring(export.encode(result_of(draw(TWO), name=f"{stem}.png")))
  assert document.xpath(path) == [text + suffix]


def test_page_regions_enclose_their_staves_in_reading_order(result):
  document = etree.fromstring(page.encode(result))
  regions = document.findall(".//{*}MusicRegion")
  assert document.xpath("//@regionRef") == [region.get("id") for region in regions]
  for region, one in zip(regions, result.staves, strict=True):
    polygon = np.array([p.split(",") for p in region[0].get("points").split()], int)
    points = np.concatenate(one.lines)
    assert (polygon.min(axis=0) <= points.min(axis=0) + 1).all()
    assert (polygon.max(axis=0) >= points.max(axis=0) - 1).all()
    assert float(region.get("orientation")) == pytest.approx(-one.angle, abs=0.01)


def test_mung_lines_paint_the_staff_layer_and_link_to_their_staff(result, tmp_path):
  nodes = {node.id: node for node in read_mung(result, tmp_path)}
  staves = [node for node in nodes.values() if node.class_name == "staff"]
  painted = np.zeros(result.labels.shape, int)
  for node, one in zip(staves, result.staves, strict=True):
    parts = [nodes[link] for link in node.outlinks]
    counts = collections.Counter(part.class_name for part in parts)
    assert counts == {"staffLine": len(one.lines), "staffSpace": len(one.lines) + 1}
    assert all(part.inlinks == [node.id] for part in parts)
    lines = [part for part in parts if part.class_name == "staffLine"]
    assert node.mask.sum() == sum(line.mask.sum() for line in lines)
    for line in lines:
      painted[line.top : line.bottom, line.left : line.right] += line.mask
  assert np.count_nonzero(painted != result.staff) <= 0.005 * result.staff.sum()


def test_mung_agrees_with_the_real_annotation_of_a_page(real_data, tmp_path):
  name = "CVC-MUSCIMA_W-10_N-07_D-ideal"
  labels = np.array(Image.open(real_data / f"handwritten/val/labels/{name}.png"))
  ours = read_mung(result_of(labels), tmp_path)
  theirs = mung.io.read_nodes_from_file(str(real_data / f"formats/{name}.xml"))
  for kind in ("staff", "staffLine", "staffSpace"):
    found, real = (
      np.array(sorted(node.bounding_box for node in nodes if node.class_name == kind))
      for nodes in (ours, theirs)
    )
    np.testing.assert_allclose(found[:, ::2], real[:, ::2], atol=8)
    np.testing.assert_allclose(found[:, 1::2], real[:, 1::2], atol=40)


def test_verovio_reads_the_mei_and_keeps_every_zone(result):
  toolkit = verovio.toolkit()
  assert toolkit.loadData(mei.encode(result).decode())
  document = etree.fromstring(toolkit.getMEI().encode())
  zones = {f"#{zone.xpath('@xml:id')[0]}": zone for zone in document.iter("{*}zone")}
  for start, one in zip(document.iter("{*}sb"), result.staves, strict=True):
    box = [int(zones[start.get("facs")].get(key)) for key in ("ulx", "uly", "lrx", "lry")]
    points = np.concatenate(one.lines)
    np.testing.assert_allclose(box, np.r_[points.min(axis=0), points.max(axis=0)], atol=1)


def test_jsomr_lines_share_rising_x_and_have_ledger_lines(result):
  content = json.loads(jsomr.encode(result))
  assert content["page"]["bounding_box"]["ncols"] == result.labels.shape[int(result._angle != 90)]
  for entry, one in zip(content["staves"], result.staves, strict=True):
    x, y = np.array(entry["line_positions"]).transpose(2, 0, 1)
    assert x.dtype == int and len(x) == entry["num_lines"] + 4 == len(one.lines) + 4
    assert (x == x[0]).all() and (np.diff(x[0]) > 0).all()
    assert np.ptp(np.diff(y, axis=0)) <= 2


@pytest.mark.parametrize("angle", [90, -90, 75, -75])
def test_jsomr_of_a_sideways_page_fits_the_picture_turned_as_it_says(angle):
  labels, _ = rotate(draw(TWO), TWO, angle)
  content = json.loads(jsomr.encode(result_of(labels, angle)))
  upright = np.rot90(labels, -content["page"]["turned"] // 90)
  assert len(content["staves"]) == 2
  for entry in content["staves"]:
    x, y = np.array(entry["line_positions"])[2:-2, 2:-2].T
    assert np.mean(np.any([upright[y + step, x] for step in (-1, 0, 1)], axis=0)) > 0.95


def test_jsomr_numbers_columns_row_by_row():
  staves = [staff(y, x, x + 340) for x in (30, 430) for y in (60, 240)]
  entries = json.loads(jsomr.encode(result_of(draw(staves))))["staves"]
  assert [(e["staff_no"], e["bounding_box"]["ulx"]) for e in entries] == [
    *enumerate([30, 430, 30, 430], 1)
  ]


def test_jsomr_rebuilds_rodans_file_from_its_lines(real_data):
  real = json.loads((real_data / "formats/ms73-068-miyao-staff-finding.json").read_text())
  lines = [{"lines": entry["line_positions"][2:-2]} for entry in real["staves"]]
  size = real["page"]["bounding_box"]
  labels = np.zeros((size["nrows"], size["ncols"]), np.uint8)
  staves = staves_from_json({"staves": lines})
  ours = json.loads(
    jsomr.encode(MethodResult(labels=labels, method="rodan", _page=page_of(labels), _staves=staves))
  )
  assert ours["page"] == real["page"]
  for entry, other in zip(ours["staves"], real["staves"], strict=True):
    assert entry.keys() == other.keys()
    assert (entry["staff_no"], entry["num_lines"]) == (other["staff_no"], other["num_lines"])
    assert entry["bounding_box"] == pytest.approx(other["bounding_box"], abs=3)
    starts = [[line[0] for line in e["line_positions"]] for e in (entry, other)]
    np.testing.assert_allclose(*starts, atol=12)
