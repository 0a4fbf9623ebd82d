"""Writes a model for other runtimes, with the facts that its caller needs."""

import functools
import pathlib
from collections.abc import Sequence

import jax
import numpy as np

from staffjax._src.inference.compiling import check_weights
from staffjax._src.inference.program import Program
from staffjax._src.model_export.onnx_graph import to_onnx
from staffjax._src.models.architectures import round_up
from staffjax._src.models.folder import Model
from staffjax._src.system.files import atomic_write, write_json

FORMAT_VERSION = 1
FORMATS = ("stablehlo", "onnx")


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
  shape = model.architecture
  centre = [round_up(side, shape.stride) for side in size or (shape.tile, shape.tile)]
  tiles = (batch, *(side + 2 * shape.halo for side in centre), 3 if shape.colour else 1)
  inputs = {
    "tiles": jax.ShapeDtypeStruct(tiles, np.uint8),
    "bilevel": jax.ShapeDtypeStruct((batch,), np.bool_),
  }
  program = Program(
    architecture=shape,
    classes=len(model.classes),
    threshold=model.reading.threshold,
    probabilities=probabilities,
  )
  function = functools.partial(program, jax.device_put(model.weights))
  files = {}
  if "stablehlo" in formats:
    exported = jax.export.export(jax.jit(function), platforms=("cpu", "cuda", "tpu"))(
      *inputs.values()
    )
    files["model.jaxexport"] = bytes(exported.serialize())
    files["model.mlirbc"] = exported.mlir_module_serialized
  if "onnx" in formats:
    files["model.onnx"] = to_onnx(function, inputs, "labels").SerializeToString()
  for name, content in files.items():
    with atomic_write(folder / name) as file:
      file.write(content)
  names = ["not symbol", "symbol"] if shape.selectional else list(model.classes)
  facts = {
    "format_version": FORMAT_VERSION,
    "tiles": list(tiles),
    "centre": centre,
    "halo": shape.halo,
    "stride": shape.stride,
    "labels": names,
    "channels_out": ["label", *(names if probabilities else [])],
    "spacing": list(model.reading.spacing),
    "terms": model.about.get("terms"),
  }
  write_json(folder / "export.json", facts)
  return [folder / name for name in (*files, "export.json")]
