"""`finetune`, `adapt` and distillation, from a model of the line and ink networks."""

import numpy as np
import pytest

import staffjax
from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.assembly import initial_weights
from staffjax._src.networks.folder import Model, Reading, read_model, write_model
from staffjax._src.pages.labels import CLASSES
from tests.samples import handwriting, write_dataset

SMALL = LineInk(line_widths=(8, 8, 8), line_dilations=(1,), ink_widths=(16, 8, 8), ink_depth=1)
SHORT = {"batch": 4, "patches.size": 64, "patches.bands": 1, "patches.echo": 2}


@pytest.fixture(scope="module")
def start(tmp_path_factory):
  folder, weights = tmp_path_factory.mktemp("start"), initial_weights(SMALL, 3)
  reading = Reading(finder="finder_open")
  write_model(
    Model(architecture=SMALL, classes=CLASSES[:3], weights=weights, reading=reading), folder
  )
  return folder


@pytest.mark.slow
def test_finetuning_teaches_a_new_layer(start, tmp_path):
  truth = handwriting(4, "colour", (500, 600))
  pixels, labels = truth.page.pixels.copy(), truth.labels.copy()
  ys, xs = np.indices(labels.shape)
  green = (ys % 50 < 14) & (xs % 60 < 14)
  pixels[green], labels[green] = (20, 160, 40), 4
  page = staffjax.Example.of("page", pixels, np.where(xs < 420, labels, 255).astype("u1"))
  config = SHORT | {"steps": 150, "optimiser.rate": 0.02}
  done = staffjax.train("finetune", init=start, data=[page], workdir=tmp_path, config=config)
  result = staffjax.remove_staff(pixels, method=done.model)
  assert len(result.classes) == 5 and read_model(done.model).architecture == SMALL
  assert (result.labels[green & (xs >= 420)] == 4).mean() > 0.5
  assert (result.labels[~green] == 4).mean() < 0.05


@pytest.mark.slow
def test_adapting_keeps_the_network_and_may_distil(start, data, tmp_path):
  scans = write_dataset(tmp_path / "scans", 1, "gray") / "images"
  config = SHORT | {"steps": 2, "patches.generated": 0, "validation.generated": 0}
  given = {"scans": scans, "val": staffjax.open_dataset(data)[:1], "config": config}
  done = staffjax.train("adapt", init=start, distil="open", workdir=tmp_path / "run", **given)
  before, after = read_model(start), read_model(done.model)
  assert (after.architecture, after.reading) == (before.architecture, before.reading)
  assert after.about["data"]["model_labelled_pages"] == 1
  assert after.about["data"]["scans"] == [str(scans)]
  for name in ("ink/stem/kernel", "ink/output/kernel"):
    assert 0 < np.abs(after.weights[name] - before.weights[name]).max() < 0.01
