"""Corrections reach every output, and outlive whatever happens to the run and the server."""

import json
import pathlib
import shutil
import signal
import zipfile

import numpy as np
import pytest
import tensorstore
from PIL import Image

import staffjax
from staffjax._src.apps.archive import stamps
from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.manifest import History
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.archive.stores.folder import FolderStore
from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.finetune import wrong_ink
from staffjax._src.apps.review.server import serve
from staffjax._src.apps.run_folder.catalogue import Catalogue
from staffjax._src.pages.corrections.snapshots import assemble
from staffjax._src.pages.doubt.places import Doubt
from staffjax._src.pipeline import names, registry
from tests.archive.folders import records
from tests.archive.library import Service
from tests.review import book
from tests.review.book import DASH, SPECK, Client


class KeepsNothing:
  name = fingerprint = "other"

  def separate(self, page, probabilities=False):
    labels = (page.gray == 0).view(np.uint8)
    return assemble(page, labels, method="other", classes="abc", staves=(), doubt=Doubt(score=0))


def latest(out, name):
  return History(FolderStore(out).manifests()).get(name)


@pytest.mark.slow
def test_every_output_follows_as_a_rerun_would_write_it(scans, tmp_path, capsys):
  out, page = tmp_path / "out", scans / "p1.png"
  assert book.remove(page, out, "--write=all") == 0

  def files():
    found = (path for path in out.glob("p1.*") if path.is_file() and path.suffix != ".xml")
    return {path.name: path.read_bytes() for path in found}

  before, markup = files(), (out / "p1.page.xml").read_text()
  with serve(str(out), 0) as review:
    client = Client(review.address)
    form = client.edit("p1", book.dash_stroke())["staves"][2]
    client.edit("p1", {"kind": "delete_staff", "staff": form})
  mended = files()
  assert before.keys() - mended.keys() == {"p1.strips.2.png"}
  same = {name for name in mended if mended[name] == before[name]}
  assert same <= {"p1.flat.png", "p1.layers.0.png", "p1.strips.0.png", "p1.strips.1.png"}
  assert (out / "p1.page.xml").read_text().count("<MusicRegion") < markup.count("<MusicRegion")
  zarr = {"driver": "zarr3", "kvstore": f"file://{out}/p1.probabilities.zarr"}
  assert (tensorstore.open(zarr).result().read().result()[DASH][:, 2:-2] == (0, 0, 255)).all()

  capsys.readouterr()
  assert book.remove(page, out, "--write=all") == 0
  assert "0 pages done" in capsys.readouterr().out
  assert book.remove(page, out, "--write=all", "--overwrite") == 0
  assert files() == mended


def test_corrections_outlive_another_method_and_a_checked_page_stays_whole(scans, out, client):
  client.edit("p1", book.dash_stroke())
  client.edit("p2", book.speck_box())
  client.edit("p2", {"kind": "check"})
  client.written()
  checked = book.symbols(out, "p2")
  archive = find_archive([scans], out)
  assert run_archive(archive, KeepsNothing(), kinds=["symbols", "staves"], overwrite=True).done == 3
  assert book.symbols(out, "p1").sum() == book.symbols(out, "p1")[DASH].sum() >= 56
  assert not book.staves(out, "p1")
  np.testing.assert_array_equal(book.symbols(out, "p2"), checked)
  assert [len(staff["lines"]) for staff in book.staves(out, "p2")] == [5, 5, 5]
  assert latest(out, "p2")["checked"] and not checked[SPECK].any()


def test_a_changed_input_sets_them_aside_until_it_is_back(scans, out, client, capsys):
  client.edit("p1", book.dash_stroke())
  client.written()
  stale = client.request("p1", book.speck_box())
  stored = (out / "corrections/p1.jsonl").read_bytes()
  book.add_page(scans / "p1.png", shift=9)
  assert book.remove(scans, out) == 0
  assert "1 correction is set aside" in "".join(capsys.readouterr())
  assert not book.symbols(out, "p1")[DASH].any()
  assert client.post("edit", "p1", json=stale).status_code == 409
  assert "set aside" in client.get("labels", "p1").json()["notes"][0]
  assert client.status()["counts"]["mended"] == 0
  assert (out / "corrections/p1.jsonl").read_bytes() == stored

  book.add_page(scans / "p1.png", compress_level=0)  # The same pixels in another file.
  assert book.remove(scans, out) == 0
  assert book.symbols(out, "p1")[DASH].any() and client.status()["counts"]["mended"] == 1


def test_corrections_follow_a_page_that_has_got_another_name(scans, out, client):
  client.edit("p1", book.dash_stroke())
  client.written()
  book.add_page(scans / "p1.bmp", shift=4)
  assert book.remove(scans, out) == 0
  with serve(str(out), 0):
    pass
  assert book.symbols(out, "p1.png")[DASH].any() and not book.symbols(out, "p1.bmp")[DASH].any()
  assert (out / "corrections/p1.jsonl").exists()


def test_a_run_that_missed_a_correction_is_made_good(out, client):
  unmended, line = (out / "p1.symbols.png").read_bytes(), latest(out, "p1")
  with FolderStore(out).recording("") as (run, _):  # It holds its manifest meanwhile.
    client.edit("p1", book.dash_stroke())
    client.written()
    assert book.symbols(out, "p1")[DASH].any()
    (out / "p1.symbols.png").write_bytes(unmended)
    run.append(line | {"finished": "2999-01-01T00:00:00.000000+00:00"})
  client.written()
  assert book.symbols(out, "p1")[DASH].any() and latest(out, "p1")["corrections"]


@pytest.mark.slow
def test_a_killed_server_loses_nothing_and_the_next_catches_up(out):
  with book.command(out) as (process, address):
    Client(address).edit("p1", book.dash_stroke())
    process.kill()
  with book.command(out) as (process, address):
    assert Client(address).get("labels", "p1").json()["undo"]
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
  assert book.symbols(out, "p1")[DASH].any()


def test_an_edit_that_is_sent_twice_counts_once(out, client):
  request = client.request("p1", book.dash_stroke())
  assert all(client.post("edit", "p1", json=request).ok for _ in range(2))
  assert client.edit("p1", {"kind": "undo", "of": request["id"]})["undo"] is None


def test_a_check_of_what_was_not_shown_is_refused(client, monkeypatch):
  seen = client.request("p1", {"kind": "check"})
  monkeypatch.setattr(registry, "load_method", lambda name: KeepsNothing())
  client.edit("p1", {"kind": "adopt", "method": "alth"})
  assert "redone meanwhile" in client.post("edit", "p1", json=seen).json()["error"]


@pytest.mark.parametrize("method", ["lth", "a model that is gone"])
def test_mending_starts_from_the_runs_own_outputs_when_the_model_has_changed(out, method):
  """As after an upgrade. Undo still leads back to them once they have been replaced."""
  released = book.symbols(out, "p1")
  released[:100] = False
  Image.fromarray(~released).save(out / "p1.symbols.png")
  record = latest(out, "p1") | {"model": "older", "method": method}
  record["outputs"]["symbols"] = [stamps.stamp(out / "p1.symbols.png", "p1.symbols.png")]
  (out / "manifest.jsonl").write_text(json.dumps(record) + "\n")
  with serve(str(out), 0) as review:
    made = Client(review.address).edit("p1", book.speck_box())["undo"]["id"]
  assert (book.symbols(out, "p1") != released).sum() == 25
  with serve(str(out), 0) as review:
    Client(review.address).edit("p1", {"kind": "undo", "of": made})
  np.testing.assert_array_equal(book.symbols(out, "p1"), released)


@pytest.mark.parametrize(
  ("release", "name"), [("archive/format_1.zip", "book.p0002"), ("review/release_0.2.0.zip", "p1")]
)
def test_folders_of_the_releases_open_and_take_corrections(tmp_path, release, name):
  """The second is `book.picture()` after `staffjax remove --method=lth --write=symbols,staves`."""
  with zipfile.ZipFile(pathlib.Path(__file__).parents[1] / release) as archive:
    archive.extractall(tmp_path)
  out = tmp_path / "out"
  for manifest in out.glob("manifest*"):
    manifest.write_text(manifest.read_text().replace('"/archive', f'"{tmp_path}'))
  before = book.symbols(out, name)
  with serve(str(out), 0) as review:
    client = Client(review.address)
    assert client.status()["counts"]["all"] == len(records(out))
    client.edit(
      name, {"kind": "box", "start": [0, 0], "end": [99, 999], "label": 0, "follow": False}
    )
  after = book.symbols(out, name)
  assert before[:, :100].any() and not after[:, :100].any()
  np.testing.assert_array_equal(after[:, 100:], before[:, 100:])


def test_the_catalogue_follows_a_manifest_as_the_history_reads_it(scans, out):
  catalogue = Catalogue(out)

  def agree():
    catalogue.refresh()
    current = {record["name"]: record for record in History(FolderStore(out).manifests()).current()}
    assert {name: catalogue.record(row) for name, row in catalogue.rows.items()} == current
    return set(current)

  pages = [book.picture(shift) for shift in range(3)]
  for change in (
    lambda: pages[0].save(scans / "b\udcff.tif", save_all=True, append_images=pages[1:]),
    lambda: pages[0].save(scans / "b\udcff.tif", save_all=True, append_images=pages[2:]),
    lambda: (scans / "b\udcff.tif").write_bytes(b""),
    lambda: book.add_page(scans / "p1.bmp"),
  ):
    before = agree()
    change()
    book.remove(scans, out)
    assert agree() != before
  with (out / "manifest.jsonl").open("a") as file:
    file.write('not json\n{"staffjax_manifest":1,"name":"cut sho')
  assert agree() == {"b\udcff", "p1.png", "p1.bmp", "p2", "p10"}


def test_checked_pages_are_a_dataset_even_after_their_inputs_have_moved(scans, out, client):
  client.edit("p10", book.speck_box())
  with pytest.raises(staffjax.StaffjaxError, match="no page is marked as checked"):
    staffjax.open_dataset(out)
  client.edit("p1", {"kind": "check"})
  client.edit("p1", book.dash_stroke())
  client.written()
  moved = shutil.move(scans, scans.with_name("moved"))
  assert book.remove(moved, out) == 0
  [example] = staffjax.open_dataset(out)
  image, labels = example.read()
  np.testing.assert_array_equal(labels > 0, image == 0)
  np.testing.assert_array_equal(labels == 2, book.symbols(out, "p1"))
  assert (labels[DASH] == 2).any() and len(example.load().staves) == 3
  book.add_page(moved / "p1.png", shift=5)
  with pytest.raises(staffjax.StaffjaxError, match="changed since p1 was checked"):
    example.read()
  assert book.remove(moved, out) == 0
  with pytest.raises(staffjax.StaffjaxError, match="no page is marked as checked"):
    staffjax.open_dataset(out)


@pytest.mark.slow
def test_the_command_line_fine_tunes_on_the_checked_pages_and_redoes_the_others(scans, out, client):
  client.edit("p1", book.speck_box())
  client.edit("p1", {"kind": "check"})
  client.edit("p2", book.dash_stroke())
  client.written()
  checked, workdir = book.symbols(out, "p1"), out.with_name("model")
  flags = [f"--data={out}", f"--workdir={workdir}", "--init=default", "--config.steps=2"]
  assert run(["train", "--recipe=finetune", *flags]) == 0
  assert book.remove(scans, out, f"--method={workdir}") == 0
  assert latest(out, "p10")["model"] == registry.load_method(workdir).fingerprint
  np.testing.assert_array_equal(book.symbols(out, "p1"), checked)
  assert book.symbols(out, "p2")[DASH][:, 1:-1].all()


def test_a_iiif_page_is_mended_at_full_size_and_trains_with_its_server_gone(library, tmp_path):
  address = library.book([library.image(Service(book.picture().convert("L")))], ["f. 1r"])
  out = tmp_path / "out"
  assert book.remove(address, out) == 0
  [name] = {record["name"] for record in records(out)}
  with serve(str(out), 0) as review:
    client = Client(review.address)
    assert client.get("pages", search="F. 1R").json()["total"] == 1
    client.edit(name, book.dash_stroke())
    client.edit(name, {"kind": "check"})
  library.services.clear()
  assert book.symbols(out, name)[DASH].any()
  assert (staffjax.open_dataset(out)[0].read()[1][DASH] == 2).any()


def test_before_and_after_count_a_speck_but_not_an_edge_that_moved_by_a_pixel():
  truth = book.truth()
  assert wrong_ink(np.roll(truth, 1, axis=0), truth) == 0
  truth[SPECK] = 0
  assert wrong_ink(book.truth(), truth) == pytest.approx(100 * 25 / np.count_nonzero(truth))


def test_the_methods_on_offer_are_the_shipped_ones():
  assert (names.NETWORKS, names.CLASSICAL) == (registry.NETWORKS, registry.CLASSICAL)
