"""Flags that tune a method, shared by the commands that run one."""

from typing import TYPE_CHECKING

from absl import flags as absl_flags

from staffjax._src.pipeline.names import CLASSICAL, NETWORKS

if TYPE_CHECKING:
  from staffjax._src.apps.remover import Remover
  from staffjax._src.pages.result import Method

METHOD_HELP = (
  f"{', '.join(NETWORKS + CLASSICAL)}, or the path of a model folder or training workdir."
)


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_float(
    "ink", 0, "On gray and colour pages, 1 keeps paler marks and -1 fewer.", flag_values=flags
  )
  absl_flags.DEFINE_float(
    "min_speck",
    0,
    "Drop loose specks narrower than this many staff spacings, but no dot of the music.",
    lower_bound=0,
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "tile",
    None,
    "Networks: side of a tile in pixels. Changes speed and memory, not the result.",
    lower_bound=1,
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "batch",
    None,
    "Networks: tiles for each device at a time. It is halved if a device runs out of memory.",
    lower_bound=1,
    flag_values=flags,
  )
  absl_flags.DEFINE_enum(
    "precision",
    "auto",
    ["auto", "float32", "bfloat16"],
    "Networks: auto is bfloat16 where that is faster, and else float32.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "device",
    None,
    "Networks: use only this local device, counted from 0, and leave the others' memory alone.",
    lower_bound=0,
    flag_values=flags,
  )
  absl_flags.DEFINE_enum(
    "binarize",
    None,
    ["otsu", "sauvola", "wolf", "blist"],
    "Classical methods: how gray pages become bilevel. Unset, the staves are found at one "
    "threshold and the symbols at another.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "staff_lines", 5, "Classical methods: lines in a staff.", lower_bound=1, flag_values=flags
  )
  absl_flags.DEFINE_bool(
    "mask_background",
    None,
    "Drop what is off the page, as the project's own networks do unless it is switched off. With "
    "it, classical methods drop ink far from staves.",
    flag_values=flags,
  )


def load_method(name: str, flags: absl_flags.FlagValues) -> "Method":
  return load_remover(name, flags)._method


def load_remover(name: str, flags: absl_flags.FlagValues) -> "Remover":
  from staffjax._src.apps.remover import load

  return load(
    name,
    tile=flags.tile,
    batch=flags.batch,
    precision=flags.precision,
    device=flags.device,
    binarize=flags.binarize,
    staff_lines=flags.staff_lines,
    mask_background=flags.mask_background,
    ink=flags.ink,
    min_speck=flags.min_speck,
  )
