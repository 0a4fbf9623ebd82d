"""Flags that say how to read a dataset, shared by `train` and `evaluate`."""

import re

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_list(
    "layers",
    [],
    "What Pixel.js layers 1, 2, 3, ... hold. Unset: symbol,staff,text. Other names add classes.",
    flag_values=flags,
  )
  absl_flags.DEFINE_list(
    "colours",
    [],
    "For labels painted in colours of your own: each class's, as ffffff,ff0000,... in the order "
    "background, staff, symbol, text, others.",
    flag_values=flags,
  )


def colours(flags: absl_flags.FlagValues) -> tuple[int, ...]:
  for colour in flags.colours:
    if not re.fullmatch(r"#?[0-9a-fA-F]{6}", colour):
      raise UsageError(f"--colours: {colour!r} is no colour. Write each as six hex digits: ff0000.")
  return tuple(int(colour.lstrip("#"), 16) for colour in flags.colours)
