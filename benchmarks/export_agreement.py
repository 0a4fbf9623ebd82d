"""How closely the exported script follows `staffjax remove`, on any pages.

python -m benchmarks.export_agreement scans/
"""

import importlib.util
import pathlib
import tempfile
from collections.abc import Sequence

import numpy as np
from absl import app, flags

import staffjax
from staffjax._src.apps.export.bundle import export_model
from staffjax._src.pages import labels as label
from staffjax._src.pipeline.registry import load_model

_METHOD = flags.DEFINE_string("method", "default", "The model to export.")


def main(arguments: Sequence[str]) -> None:
  scores = []
  with tempfile.TemporaryDirectory() as name:
    folder = pathlib.Path(name)
    export_model(load_model(_METHOD.value), folder, formats=["onnx"])
    spec = importlib.util.spec_from_file_location("script", folder / "remove_staff.py")
    assert spec and spec.loader
    spec.loader.exec_module(script := importlib.util.module_from_spec(spec))
    for result in staffjax.load(_METHOD.value).map(arguments[1:]):
      page = result._page
      labels = script.label(folder, ~page.rgb if page.negative else page.rgb)
      found, wanted = (np.minimum(plane, label.SYMBOL) for plane in (labels, result.labels))
      scores.append(staffjax.score(found, wanted).symbol_f or 0.0)
      print(f"{result.name}: {scores[-1]:.2f}", flush=True)
  print(f"Symbol F on {len(scores)} pages: mean {np.mean(scores):.2f}, least {min(scores):.2f}")


if __name__ == "__main__":
  app.run(main)
