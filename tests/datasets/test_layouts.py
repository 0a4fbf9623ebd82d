import json
import shutil
import zipfile

import numpy as np
import pytest
from PIL import Image

from staffjax import Result, StaffjaxError
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.pages.io.outputs import write_outputs
from tests.samples import handwriting, write_dataset

TRUTH = handwriting(4, "colour")
LABELS = TRUTH.labels.copy()
LABELS[:9, :9] = 3
THREE = np.minimum(LABELS, 2)


def save(array, path):
  path.parent.mkdir(parents=True, exist_ok=True)
  Image.fromarray(array).save(path)


def rgba(mask):
  return np.dstack([TRUTH.page.pixels, mask * np.uint8(255)])


def labels_in(folder, **options):
  (example,) = open_dataset(folder, **options)
  return example.load().labels


def icdar(folder, numbers):
  for number in numbers:
    for kind, array in (("BW", THREE > 0), ("GT", THREE == 2), ("GR", TRUTH.page.gray)):
      save(array, folder / kind / f"{kind}_{number:04}.png")


def test_icdar_keeps_its_halves_forms_and_subsets_apart(tmp_path):
  icdar(tmp_path / "TrainingData", [7])
  icdar(tmp_path / "Test", [500, 501, 1001])
  examples = open_dataset(tmp_path)
  assert [(e.group, e.subset) for e in examples] == [
    (form, subset) for form in ("bilevel", "gray") for subset in ("TS1", "TS2", "TS3")
  ]
  assert [e.load().page.bilevel for e in examples] == [True] * 3 + [False] * 3
  np.testing.assert_array_equal(labels_in(tmp_path, split="train", pages="gray"), THREE)


def test_icdar_test_pages_are_not_trained_on_by_accident(tmp_path):
  icdar(tmp_path / "Test", [1])
  with pytest.raises(StaffjaxError, match="no TrainingData"):
    open_dataset(tmp_path, split="train")


def test_cvc_muscima_is_found_at_any_depth(tmp_path):
  writer = tmp_path / "CvcMuscima-Distortions" / "kanungo" / "w-03"
  for kind, mask in (("image", THREE > 0), ("gt", THREE == 1), ("symbol", THREE == 2)):
    save(mask, writer / kind / "p001.png")
  for folder in (writer, *writer.parents[:3]):
    assert open_dataset(folder)[0].subset == "kanungo"
    np.testing.assert_array_equal(labels_in(folder), THREE)


def test_a_real_muscima_pp_page_paints_its_labels(real_data, tmp_path):
  name = "CVC-MUSCIMA_W-10_N-07_D-ideal"
  shutil.copy(real_data / "formats" / f"{name}.xml", tmp_path)
  wanted = np.asarray(Image.open(real_data / "handwritten" / "val" / "labels" / f"{name}.png"))
  found = labels_in(tmp_path)
  for value in (1, 2):
    np.testing.assert_array_equal(np.argwhere(found == value), np.argwhere(wanted == value))


def test_a_broken_mung_file_is_named(tmp_path):
  (tmp_path / "a.xml").write_text("<Nodes><Node><Top>1</Top></Node></Nodes>")
  with pytest.raises(StaffjaxError, match=r"a\.xml: not a valid MuNG"):
    labels_in(tmp_path)


@pytest.mark.parametrize("extra", [(), ("text",), ("text", "initial")])
def test_a_written_pixeljs_zip_reads_back_unchanged(tmp_path, extra):
  labels = np.minimum(LABELS, 2 + len(extra))
  labels[-5:] = 2 + len(extra)
  classes = ("background", "staff", "symbol", *extra)
  result = Result(labels=labels, method="truth", classes=classes, _page=TRUTH.page)
  (path,) = write_outputs(result, tmp_path / "page", ["pixeljs"])["pixeljs"]
  for source in (path, tmp_path):
    np.testing.assert_array_equal(labels_in(source), labels)
  np.testing.assert_array_equal(open_dataset(path)[0].load().page.pixels, TRUTH.page.pixels)


def test_pixeljs_regions_and_layer_order(tmp_path):
  region = np.zeros(LABELS.shape, bool)
  region[40:200, 30:300] = True
  for page in ("recto", "verso"):
    folder = tmp_path / "book" / page
    save(TRUTH.page.pixels, folder / "Image.png")
    save(rgba(region), folder / "rgba PNG - Selected regions.png")
    for number in (1, 2):
      save(rgba(np.equal(THREE, number)), folder / f"rgba PNG - Layer {number}.png")
  archive = shutil.make_archive(tmp_path / "book", "zip", tmp_path / "book")
  for source in (archive, tmp_path / "book"):
    examples = open_dataset(source, layers=["staff", "neumes"])
    assert [example.name for example in examples] == ["recto", "verso"]
    np.testing.assert_array_equal(examples[1].load().labels, np.where(region, THREE, 255))
  with pytest.raises(StaffjaxError, match="names 1 layers"):
    open_dataset(archive, layers=["staff"])


def test_real_loose_pixeljs_layers_give_their_labels(real_data, tmp_path):
  book = real_data / "chant-layers" / "NZ-Wt_MSR-03" / "train"
  for path in [*(real_data / "formats" / "pixeljs").iterdir(), book / "images" / "013r.png"]:
    shutil.copy(path, tmp_path)
  np.testing.assert_array_equal(labels_in(tmp_path), labels_in(book))


@pytest.mark.parametrize(
  "paint",
  [
    rgba,
    lambda mask: mask,
    lambda mask: ~mask,
    lambda mask: np.dstack([mask, 0 * mask, mask]).astype("u1") * 200,
  ],
)
def test_pacos_folders_with_masks_painted_any_way(tmp_path, paint):
  save(TRUTH.page.pixels, tmp_path / "datasets" / "images" / "a.png")
  save(rgba(LABELS >= 0), tmp_path / "datasets" / "regions" / "a.png")
  for value, name in enumerate(["bg", "staff", "neumes", "text"]):
    save(paint(np.equal(LABELS, value)), tmp_path / "datasets" / "layers" / name / "a.png")
  np.testing.assert_array_equal(labels_in(tmp_path), LABELS)


def test_a_zip_of_something_else_is_named(tmp_path):
  with zipfile.ZipFile(tmp_path / "notes.zip", "w") as archive:
    archive.writestr("notes.txt", "hello")
  with pytest.raises(StaffjaxError, match=r"notes\.zip: it holds no"):
    open_dataset(tmp_path)


def test_ommr4all_lines_become_staves_and_labels(tmp_path):
  height = TRUTH.page.shape[0]
  staves = [
    {"staffLines": [{"coords": " ".join(f"{x},{y}" for x, y in line / height)} for line in s.lines]}
    for s in TRUTH.staves
  ]
  save(TRUTH.page.pixels, tmp_path / "pages" / "1r" / "color_original.png")
  content = {"page": {"blocks": [{"type": "music", "lines": staves}, {"type": "lyrics"}]}}
  (tmp_path / "pages" / "1r" / "pcgts.json").write_text(json.dumps(content))
  loaded = open_dataset(tmp_path)[0].load()
  np.testing.assert_allclose(loaded.staves[0].lines[2], TRUTH.staves[0].lines[2])
  assert loaded.from_lines
  assert (LABELS[loaded.labels == 1] == 1).mean() > 0.6


def test_a_real_ommr4all_page_gives_its_staves(real_data, tmp_path):
  shutil.copy(real_data / "formats" / "Nevers_509.pcgts.json", tmp_path)
  train = real_data / "chant-staves" / "train"
  shutil.copy(train / "images" / "Nevers_509.jpg", tmp_path)
  wanted = next(e for e in open_dataset(train) if e.name == "Nevers_509").load().staves
  found = open_dataset(tmp_path)[0].load().staves
  heights = [
    sorted(line[:, 1].mean() for s in staves for line in s.lines) for staves in (found, wanted)
  ]
  np.testing.assert_allclose(*heights, atol=0.1)


def test_labels_painted_in_colour_gray_or_a_reordered_palette(tmp_path):
  save(TRUTH.page.pixels, tmp_path / "images" / "a.png")
  path = tmp_path / "labels" / "a.png"
  usual = np.array([(255, 255, 255), (255, 0, 0), (0, 0, 255), (0, 255, 0)], np.uint8)
  save(usual[LABELS], path)
  np.testing.assert_array_equal(labels_in(tmp_path), LABELS)
  reordered = Image.fromarray(3 - LABELS)
  reordered.putpalette(usual[::-1].ravel())
  reordered.save(path)
  np.testing.assert_array_equal(labels_in(tmp_path), LABELS)
  save(LABELS * np.uint8(80), path)
  with pytest.raises(StaffjaxError, match=r"a\.png: cannot tell.*--colours="):
    labels_in(tmp_path)
  grays = [0x000000, 0x505050, 0xA0A0A0, 0xF0F0F0]
  np.testing.assert_array_equal(labels_in(tmp_path, colours=grays), LABELS)


def test_labels_of_the_wrong_size_are_named(tmp_path):
  write_dataset(tmp_path, 1)
  save(LABELS[:50], tmp_path / "labels" / "page0.png")
  with pytest.raises(StaffjaxError, match=r"page0\.png: it is 420×50 pixels but its page"):
    labels_in(tmp_path)
