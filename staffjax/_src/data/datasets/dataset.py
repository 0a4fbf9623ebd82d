"""Opens a folder of labelled pages, whichever known layout it has."""

import os
import pathlib
from collections.abc import Sequence

from staffjax._src.data.datasets.competition import cvc_muscima_examples, icdar_examples
from staffjax._src.data.datasets.example import Example
from staffjax._src.data.datasets.layered import layered_examples
from staffjax._src.data.datasets.muscima_pp import muscima_pp_examples
from staffjax._src.data.datasets.ommr4all import ommr4all_examples
from staffjax._src.data.datasets.plain import plain_examples
from staffjax._src.data.datasets.reviewed import reviewed_examples
from staffjax._src.system.arguments import COLOURS, NAMES, PATH, checked, text
from staffjax._src.system.errors import InputError


@checked(path=PATH, split=text, pages=text, layers=NAMES, colours=COLOURS)
def open_dataset(
  path: str | os.PathLike[str],
  *,
  split: str = "test",
  pages: str = "any",
  layers: Sequence[str] = (),
  colours: Sequence[int] = (),
) -> list[Example]:
  """Lists a dataset's pages without reading them.

  Args:
    split: "train" or "test", for a folder that holds both.
    pages: "bilevel" or "gray", for a layout that holds each page in both forms.
    layers: What numbered layer files hold, from layer 1 on.
    colours: Each class's colour as 0xRRGGBB, for labels painted in colour.
  """
  path = pathlib.Path(path)
  if not path.exists():
    raise InputError(f"{path}: no such file or folder. Check the path.")
  examples = (
    reviewed_examples(path)
    or plain_examples(path, colours)
    or icdar_examples(path, split, pages)
    or cvc_muscima_examples(path)
    or muscima_pp_examples(path)
    or ommr4all_examples(path)
    or layered_examples(path, layers)
  )
  if not examples and (path / split).is_dir():
    return open_dataset(path / split, split=split, pages=pages, layers=layers, colours=colours)
  if not examples:
    raise InputError(
      f"{path}: no labelled pages here. Give a folder with images/ beside labels/, or one in the "
      "ICDAR 2013, CVC-MUSCIMA, MUSCIMA++, Pixel.js, Paco or OMMR4all layout."
    )
  return examples
