import subprocess
import sys

import jax
import numpy as np
import pytest

from staffjax._src.cli.main import run
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.models.folder import write_model
from staffjax._src.pages.levels import levelled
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
  tiles = np.pad(np.atleast_3d(page), margins, **beyond)[None]
  found = session.run(None, {"tiles": tiles, "bilevel": bilevel})[0], program.call(tiles, bilevel)
  np.save(folder / look, np.stack(found)[:, 0, : page.shape[0], : page.shape[1]])
"""


@pytest.mark.slow
@pytest.mark.parametrize("kind", TINY)
def test_both_formats_give_our_labels_without_staffjax(kind, tmp_path, monkeypatch):
  # An export is the network alone.
  monkeypatch.setattr("staffjax._src.inference.method.corrected", lambda result, run: result)
  model, out = untrained(kind), tmp_path / "out"
  write_model(model, tmp_path)
  assert (
    run(["export", f"--method={tmp_path}", f"--out={out}", "--tile=420,300", "--probabilities"])
    == 0
  )
  pages = {look: handwriting(0, look).page for look in ("bilevel", "colour")}
  colour = model.architecture.colour
  np.savez(out / "pages", **{look: levelled(page, colour=colour) for look, page in pages.items()})
  subprocess.run([sys.executable, "-c", READER, out], check=True)

  for look, page in pages.items():
    ours = NetworkMethod(model, tile=128).separate(page, probabilities=True)
    wanted = ours.symbols if model.architecture.selectional else ours.labels
    for found in np.load(out / f"{look}.npy"):
      assert (found[..., 0] != wanted).mean() < 1e-4
      assert (np.abs(found[..., -1].astype(int) - ours.probabilities[..., -1]) > 1).mean() < 1e-4
  serialized = jax.export.deserialize(bytearray((out / "model.jaxexport").read_bytes()))
  assert (out / "model.mlirbc").read_bytes() == serialized.mlir_module_serialized
