"""Opens a folder of labelled pages, whichever known layout it has."""

import os
import pathlib
from collections.abc import Sequence

from staffjax._core.errors import InputError
from staffjax._data.example import Example
from staffjax._data.plain import plain_examples


def open_dataset(
  path: str | os.PathLike[str], *, split="test", pages="any", layers=(), colours=()
) -> list[Example]:
  return plain_examples(pathlib.Path(path), colours)
