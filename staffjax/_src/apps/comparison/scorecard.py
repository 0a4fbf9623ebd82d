"""The fixed sets and measures on which a new model is held against the shipped one."""

import pathlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.example import Example
from staffjax._src.system.errors import InputError


class Part(NamedTuple):
  """A set of the scorecard, the measures that count on it, and which of its pages."""

  folder: str
  measures: tuple[str, ...]
  pages: slice = slice(None)


_WHOLE = ("damaged", "symbol_f")
# A model that found no staves would open no note and leave no speck.
_BOXED = ("notes_opened", "line_left_unboxed", "specks", "staves_found")
_INK = ("ink_f", "false_staves")
_LOOKS = ("bilevel", "scan", "gray")
# The pages that training sets aside.
_EVERY_EIGHTH = slice(7, None, 8)

SCORECARDS = {
  "val": (
    *(Part(f"engraved/val/{look}", _WHOLE) for look in _LOOKS),
    Part("handwritten/val", _WHOLE),
    Part("mensural/train", _BOXED, _EVERY_EIGHTH),
    Part("dibco/train", _INK, _EVERY_EIGHTH),
  ),
  "test": (
    *(Part(f"engraved/test/{look}", _WHOLE) for look in _LOOKS),
    Part("handwritten/test", _WHOLE),
    Part("mensural/test", _BOXED),
    Part("real/test", ("bare_line_left", "clear_symbols_taken")),
    Part("icdar2013", ("symbol_f",)),
    Part("dibco/test", _INK),
    Part("hard", ("passed",)),
  ),
}


def open_scorecard(
  name: str, roots: Sequence[pathlib.Path], on_error: Callable[[InputError], None]
) -> dict[str, list[Example]]:
  """The pages of each set, from the first of `roots` that has it."""
  sets = {}
  for part in SCORECARDS[name]:
    root = next((root for root in roots if (root / part.folder).is_dir()), roots[0])
    try:
      sets[part.folder] = open_dataset(root / part.folder)[part.pages]
    except InputError as error:
      on_error(error)
  return sets


def measures_on(name: str, title: str) -> tuple[str, ...]:
  """The measures that count on a set, whose title may end in a group such as "gray"."""
  return next(part.measures for part in SCORECARDS[name] if part.folder == title.split()[0])
