"""ICDAR/GREC 2013 and CVC-MUSCIMA, whose truth is a second picture with the symbols alone."""

import functools
import pathlib

import numpy as np

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.datasets.folders import image_files
from staffjax._src.data.datasets.masks import require_size
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.read import read_page
from staffjax._src.system.errors import InputError

_FORMS = {"bilevel": "BW", "gray": "GR"}
_CVC_DEPTHS = ("image", "w-*/image", "*/w-*/image", "*/*/w-*/image")


def icdar_examples(root: pathlib.Path, split: str, pages: str) -> list[Example]:
  halves = [root / name for name in ("TrainingData", "Test") if (root / name / "GT").is_dir()]
  if split == "train" and halves == [root / "Test"]:
    raise InputError(
      f"{root}: it has test pages but no TrainingData folder. To train on them all the same, "
      f"give {root / 'Test'}."
    )
  folder = halves[0 if split == "train" else -1] if halves else root
  numbers = [path.stem.removeprefix("GT_") for path in image_files(folder / "GT")]
  # Only the competition's own test pages, which number 2,000, fall into its subsets.
  official = folder.name == "Test" and any(n.isdigit() and int(n) > 500 for n in numbers)
  examples = []
  for form, prefix in _FORMS.items():
    if pages in ("any", form) and (folder / prefix).is_dir():
      for number in numbers:
        files = tuple(folder / p / f"{p}_{number}.png" for p in (prefix, "BW", "GT"))
        examples.append(
          Example(
            name=f"{prefix}_{number}",
            files=files,
            load=functools.partial(_load, *files),
            group=form,
            subset=_subset(int(number)) if official and number.isdigit() else "",
          )
        )
  return examples


def cvc_muscima_examples(root: pathlib.Path) -> list[Example]:
  examples = []
  for folder in next(filter(None, (sorted(root.glob(depth)) for depth in _CVC_DEPTHS)), []):
    writer = folder.resolve().parent
    for image in image_files(folder) if (writer / "symbol").is_dir() else ():
      files = (image, image, folder.parent / "symbol" / image.name)
      examples.append(
        Example(
          name=f"{writer.parent.name}_{writer.name}_{image.stem}",
          files=files,
          load=functools.partial(_load, *files),
          subset=writer.parent.name,
        )
      )
  return examples


def _subset(number: int) -> str:
  return "TS1" if number <= 500 else "TS2" if number <= 1000 else "TS3"


def _load(image: pathlib.Path, ink: pathlib.Path, symbols: pathlib.Path) -> LabelledPage:
  page = read_page(image)
  labels = np.zeros(page.shape, np.uint8)
  for path, value in ((ink, label.STAFF), (symbols, label.SYMBOL)):
    layer = page if path == image else read_page(path)
    require_size(path, layer.shape, page)
    labels[layer.gray < 128] = value
  return LabelledPage(page=page, labels=labels)
