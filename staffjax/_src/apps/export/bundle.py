"""Writes a model for other runtimes, with the metadata that its caller needs."""

import dataclasses
import pathlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from staffjax._src.apps.export.graphs import WINDOWS, Graphs
from staffjax._src.apps.export.onnx_graph import to_onnx
from staffjax._src.networks.architectures import Labeller, Scale, round_up
from staffjax._src.networks.companions import companions
from staffjax._src.networks.folder import Model
from staffjax._src.pipeline.compiling import check_weights
from staffjax._src.pipeline.program import Program
from staffjax._src.system.files import atomic_write, write_json

FORMAT_VERSION = 1
FORMATS = ("stablehlo", "onnx")
_SCRIPT = pathlib.Path(__file__).with_name("remove_staff.py")
_GUIDED_TILE = 1152


def export_model(
  model: Model,
  folder: pathlib.Path,
  *,
  formats: Sequence[str] = FORMATS,
  size: tuple[int, int] | None = None,
  batch: int = 1,
  probabilities: bool = False,
) -> list[pathlib.Path]:
  """`size` is the height and width of a tile's centre. Returns the files written."""
  check_weights(model)
  shape, models = model.labeller, {"labeller": model, **companions(model)}
  program = Program.of(model, models["finder"], probabilities=probabilities)
  graphs, usual = Graphs(program, models), _GUIDED_TILE if program.finder else shape.tile
  centre = [round_up(side, shape.stride) for side in size or (usual, usual)]
  # Gray where the network takes it, which is what callers of `default` have always sent.
  channels = 3 if shape.colour and not shape.balanced else 1
  tiles = (batch, *(side + 2 * graphs.halo for side in centre), channels)
  inputs = {
    "tiles": jax.ShapeDtypeStruct(tiles, np.uint8),
    "bilevel": jax.ShapeDtypeStruct((batch,), np.bool_),
  }
  page: dict[str, Any] = {}
  files = {}
  if "stablehlo" in formats:
    exported = jax.export.export(jax.jit(graphs.labels), platforms=("cpu", "cuda", "tpu"))(
      *inputs.values()
    )
    files["model.jaxexport"] = bytes(exported.serialize())
    files["model.mlirbc"] = exported.mlir_module_serialized
  if "onnx" in formats:
    files["model.onnx"] = to_onnx(graphs.labels, inputs, "labels")
    if program.finder and model.reading.spacing:
      files |= _for_the_script(graphs, shape)
      page = {
        "centre": usual,
        "halo": graphs.halo,
        "colour": shape.colour,
        "balance": shape.balanced,
      }
  for name, content in files.items():
    with atomic_write(folder / name) as file:
      file.write(content)
  names = ["not symbol", "symbol"] if shape.selectional else list(model.classes)
  metadata = {
    "format_version": FORMAT_VERSION,
    "tiles": list(tiles),
    "centre": centre,
    "halo": graphs.halo,
    "stride": shape.stride,
    "labels": names,
    "channels_out": ["label", *(names if probabilities else [])],
    "spacing": list(model.reading.spacing),
    "terms": model.about.get("terms"),
  }
  write_json(folder / "export.json", metadata | ({"page": page} if page else {}))
  return [folder / name for name in (*files, "export.json")]


def _for_the_script(graphs: Graphs, shape: Labeller) -> dict[str, bytes]:
  graphs = Graphs(dataclasses.replace(graphs.program, probabilities=True), graphs.models)
  side = _GUIDED_TILE + 2 * graphs.halo
  inputs = {
    "tiles": jax.ShapeDtypeStruct((1, side, side, 3 if shape.colour else 1), np.uint8),
    "bilevel": jax.ShapeDtypeStruct((1,), np.bool_),
    "spacing": jax.ShapeDtypeStruct((1,), np.float32),
    "box": jax.ShapeDtypeStruct((4,), np.float32),
    "levels": jax.ShapeDtypeStruct((2, 3 if shape.colour else 1), np.float32),
  }
  windows = jax.ShapeDtypeStruct((WINDOWS, Scale.window, Scale.window), np.uint8)
  return {
    "scale.onnx": to_onnx(graphs.framing, {"windows": windows}, "framing"),
    "page.onnx": to_onnx(graphs.labels, inputs, "labels"),
    _SCRIPT.name: _SCRIPT.read_bytes(),
  }
