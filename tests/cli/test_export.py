import importlib.util
import json
import subprocess
import sys

import cv2
import jax
import numpy as np
import pytest

import staffjax
from staffjax._src.apps.cli.main import run
from staffjax._src.networks.folder import write_model
from staffjax._src.pages.levels import levelled, no_levels
from staffjax._src.pages.staves.staff import PLAIN_SPACING
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.method import NetworkMethod
from tests.samples import TINY, handwriting, untrained

# Follows docs/export.md, and would fail if anything imported staffjax.
READER = """
import json, pathlib, sys
sys.modules["staffjax"] = None
import jax, numpy as np, onnxruntime

folder = pathlib.Path(sys.argv[1])
facts = json.loads((folder / "export.json").read_text())
session = onnxruntime.InferenceSession(folder / "model.onnx")
program = jax.export.deserialize(bytearray((folder / "model.jaxexport").read_bytes()))
for look, page in np.load(folder / "pages.npz").items():
  bilevel, halo = np.array([look == "bilevel"]), facts["halo"]
  margins = [(halo, halo + c - n) for c, n in zip(facts["centre"], page.shape)] + [(0, 0)]
  beyond = {"constant_values": 255} if bilevel else {"mode": "edge"}
  tiles = np.broadcast_to(np.pad(np.atleast_3d(page), margins, **beyond), facts["tiles"]).copy()
  found = session.run(None, {"tiles": tiles, "bilevel": bilevel})[0], program.call(tiles, bilevel)
  np.save(folder / look, np.stack(found)[:, 0, : page.shape[0], : page.shape[1]])
"""


def on_the_exports_tile(method, page, facts):
  """The engine's labels and last probability. An export measures and searches its whole tile."""
  halo = facts["halo"]
  margins = [(halo, halo + c - n) for c, n in zip(facts["centre"], page.shape, strict=True)]
  beyond = {"constant_values": 255} if page.bilevel else {"mode": "edge"}
  tile = np.pad(levelled(page, colour=False), margins, **beyond)[..., None]
  windows = scale.windows(scale.pyramid(tile[..., 0]), scale.GLANCE)
  spacing = np.float32(scale.tally(method.engine.votes(windows))[0] or PLAIN_SPACING)
  metadata = {"bilevel": np.bool_(page.bilevel), "levels": no_levels(1), "spacing": spacing}
  program = method.program.for_page(page.bilevel, probabilities=True)
  outputs = method.engine.run(program, tile, metadata | {"ink": np.float32(0)})["outputs"]
  outputs = outputs[halo:, halo:][: page.shape[0], : page.shape[1]]
  return outputs[..., 0], outputs[..., -1]


@pytest.mark.slow
@pytest.mark.parametrize("kind", TINY)
def test_both_formats_give_our_labels_without_staffjax(kind, tmp_path):
  model, out = untrained(kind), tmp_path / "out"
  write_model(model, tmp_path)
  assert (
    run(["export", f"--method={tmp_path}", f"--out={out}", "--tile=420,300", "--probabilities"])
    == 0
  )
  balanced = model.architecture.balanced
  pages = {
    look: handwriting(0, look).page for look in ("bilevel", "gray" if balanced else "colour")
  }
  colour = model.architecture.colour and not balanced
  np.savez(out / "pages", **{look: levelled(page, colour=colour) for look, page in pages.items()})
  subprocess.run([sys.executable, "-c", READER, out], check=True)

  method = NetworkMethod(model, tile=128, precision="float32")
  for look, page in pages.items():
    if method.program.finder:
      wanted, odds = on_the_exports_tile(
        method, page, json.loads((out / "export.json").read_text())
      )
    else:
      ours = method.separate(page, probabilities=True)
      wanted = ours.symbols if model.architecture.selectional else ours.labels
      odds = ours.probabilities[..., -1]
    onnx, stablehlo = np.load(out / f"{look}.npy").astype(int)
    assert (abs(onnx - stablehlo) > (np.arange(onnx.shape[2]) > 0)).mean() < 1e-4
    assert len(np.unique(wanted)) > 1 and (onnx[..., 0] != wanted).mean() < 1e-4
    assert (abs(onnx[..., -1] - odds) > 1).mean() < 1e-4
  serialized = jax.export.deserialize(bytearray((out / "model.jaxexport").read_bytes()))
  assert (out / "model.mlirbc").read_bytes() == serialized.mlir_module_serialized


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
  folder = tmp_path_factory.mktemp("exported")
  assert run(["export", f"--out={folder}", "--format=onnx"]) == 0
  return folder


def agreement(symbols, pixels):
  wanted = staffjax.load(precision="float32")(pixels).labels
  return staffjax.score(symbols * np.uint8(2), wanted).symbol_f


@pytest.mark.slow
def test_the_script_runs_without_staffjax_or_jax(exported, tmp_path):
  pixels = handwriting(1, "colour").page.pixels
  cv2.imwrite(tmp_path / "page.png", pixels[..., ::-1])
  barred = "import runpy, sys; sys.modules.update(staffjax=None, jax=None); del sys.argv[0]; "
  script = barred + "runpy.run_path(sys.argv[0], run_name='__main__')"
  files = exported / "remove_staff.py", tmp_path / "page.png", tmp_path / "out.png"
  subprocess.run([sys.executable, "-c", script, *files], check=True)
  assert agreement(cv2.imread(files[2], cv2.IMREAD_GRAYSCALE) == 0, pixels) > 99.5


@pytest.mark.slow
@pytest.mark.parametrize(
  ("look", "zoom", "degrees"), [("bilevel", 3, 0), ("gray", 0.5, 90), ("colour", 1, -15)]
)
def test_the_script_scales_and_turns_as_the_product_does(exported, look, zoom, degrees):
  spec = importlib.util.spec_from_file_location("script", exported / "remove_staff.py")
  spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
  drawn = round(560 / min(zoom, 1))
  pixels, side = handwriting(1, look, (drawn, drawn)).page.rgb, round(drawn * zoom)
  smooth = cv2.INTER_NEAREST if look == "bilevel" else cv2.INTER_AREA
  pixels = cv2.resize(pixels, (side, side), interpolation=smooth)
  turn = cv2.getRotationMatrix2D(((side - 1) / 2,) * 2, degrees, 1)
  pixels = cv2.warpAffine(pixels, turn, (side, side), borderMode=cv2.BORDER_REPLICATE)
  assert agreement(script.label(exported, pixels) >= 2, pixels) > 99.5
