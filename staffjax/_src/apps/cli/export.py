"""usage: staffjax export --out=DIR [--method=M] [--format=stablehlo,onnx]

Writes a network for other runtimes: tiles of bytes in, labels out. docs/export.md says how to
prepare a page and read the answer.

  staffjax export --method=default --out=exported
"""

import pathlib
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_string("out", None, "The folder to write to.", flag_values=flags)
  absl_flags.DEFINE_string(
    "method", "default", "A network's name, a model folder or a workdir.", flag_values=flags
  )
  absl_flags.DEFINE_list("format", "stablehlo,onnx", "What to write.", flag_values=flags)
  absl_flags.DEFINE_list(
    "tile", [], "The side of a tile's centre, or its width and height.", flag_values=flags
  )
  absl_flags.DEFINE_integer("batch", 1, "Tiles in a call.", lower_bound=1, flag_values=flags)
  absl_flags.DEFINE_bool(
    "probabilities", False, "Give each class's probability after the label.", flag_values=flags
  )


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not flags.out:
    raise UsageError("give the folder to write as --out=DIR, and the model as --method=M.")
  if len(flags.tile) > 2 or not all(n.isdecimal() and 0 < int(n) <= 16384 for n in flags.tile):
    raise UsageError("--tile: give one or two numbers of pixels up to 16384, with a comma.")
  from staffjax._src.apps.export.bundle import FORMATS, export_model
  from staffjax._src.pipeline.registry import load_model

  if not flags.format or not set(flags.format) <= set(FORMATS):
    raise UsageError(f"--format={','.join(flags.format)}: choose from {', '.join(FORMATS)}.")
  for path in export_model(
    load_model(flags.method),
    pathlib.Path(flags.out),
    formats=flags.format,
    size=(int(flags.tile[-1]), int(flags.tile[0])) if flags.tile else None,
    batch=flags.batch,
    probabilities=flags.probabilities,
  ):
    print(path)
  return 0
