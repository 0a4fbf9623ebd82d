"""One picture for each layer: Pixel.js ZIPs, their files lying loose, and Paco's folders."""

import collections
import dataclasses
import functools
import io
import pathlib
import re
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np
from PIL import Image

from staffjax._src.data.datasets.example import Example, LabelledPage
from staffjax._src.data.datasets.folders import by_stem, image_files, is_picture
from staffjax._src.data.datasets.masks import layer_mask, open_picture, require_size
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.read import read_page
from staffjax._src.system.errors import InputError, UsageError

_USUAL_ORDER = ("symbol", "staff", "text")
_SYNONYMS = {
  "bg": "background", "staves": "staff", "staffs": "staff", "lines": "staff", "symbols": "symbol",
  "neume": "symbol", "neumes": "symbol", "notes": "symbol", "music": "symbol", "lyrics": "text",
}  # fmt: skip
_PART = re.compile(
  r"(?P<page>.*?)(?:^|[ _.-]+)(?:rgba[ _]png[ _-]*)?"
  r"(?:(?:layers?[ _.-]*|l)(?P<number>\d+)(?:[ _]*\(background\))?"
  r"|(?P<regions>selected[ _]regions|regions)|(?P<image>image))",
  re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class _File:
  path: pathlib.Path
  member: str = ""

  def __str__(self) -> str:
    return f"{self.path}: {self.member}" if self.member else str(self.path)

  @property
  def location(self) -> pathlib.PurePath:
    return self.path / self.member.replace("\\", "/")

  def picture(self) -> Image.Image:
    if not self.member:
      return open_picture(self.path, str(self))
    try:
      with zipfile.ZipFile(self.path) as archive:
        return open_picture(io.BytesIO(archive.read(self.member)), str(self))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
      raise InputError(f"{self}: it cannot be unpacked ({error}). Export the ZIP again.") from error


def layered_examples(root: pathlib.Path, order: Sequence[str]) -> list[Example]:
  for folder in (root, root / "datasets"):
    if (folder / "layers").is_dir() and (examples := _paco(folder)):
      return examples
  names = [_meaning(name) for name in order]
  if len(set(names)) < len(names) or "background" in names:
    raise UsageError("--layers: name layers 1, 2, 3, ... once each, and leave out the background.")
  archives = [root] if root.is_file() else sorted(root.glob("[!.]*.[zZ][iI][pP]"))
  folders = [root, *sorted(root.glob("[!.]*/"))] if root.is_dir() else []
  files = [file for path in archives for file in _members(path)]
  files += [_File(path) for folder in folders for path in image_files(folder)]
  examples = _pixeljs(files, root, names)
  for path in set(archives) - {example.files[-1] for example in examples}:
    raise InputError(f"{path}: it holds no 'Layer N' pictures. Give a ZIP from Pixel.js.")
  return examples


def _meaning(name: str) -> str:
  plain = name.strip().lower()
  return _SYNONYMS.get(plain, plain if plain in label.CLASSES else name.strip())


def _classes(names: Sequence[str]) -> tuple[str, ...]:
  """The class names in label order: the usual four first, and then any others."""
  text = ("text",) * ("text" in names)
  return (*label.CLASSES[:3], *text, *(name for name in names if name not in label.CLASSES))


def _members(path: pathlib.Path) -> list[_File]:
  try:
    with zipfile.ZipFile(path) as archive:
      return [_File(path, name) for name in sorted(archive.namelist()) if is_picture(name)]
  except zipfile.BadZipFile as error:
    raise InputError(
      f"{path}: not a readable ZIP. Give a dataset's folder or a Pixel.js ZIP."
    ) from error


def _pixeljs(files: Sequence[_File], root: pathlib.Path, order: Sequence[str]) -> list[Example]:
  pages: dict[pathlib.PurePath, dict[int | str, _File]] = collections.defaultdict(dict)
  others = {}
  for file in files:
    place = file.location
    if not (match := _PART.fullmatch(place.stem)):
      others[place.parent / place.stem] = file
      continue
    role = int(match["number"]) if match["number"] else "image" if match["image"] else "regions"
    parts = pages[place.parent / match["page"]]
    if role in parts:
      raise InputError(f"{file}: {parts[role].location.name} is the same layer. Keep one of them.")
    parts[role] = file

  layered = {k: p for k, p in pages.items() if any(isinstance(role, int) for role in p)}
  highest = max((r for p in layered.values() for r in p if isinstance(r, int)), default=0)
  if order and highest > len(order):
    raise UsageError(
      f"--layers names {len(order)} layers, but {root} has {highest}. Name them all."
    )
  names = order or [*_USUAL_ORDER, *(f"layer {n}" for n in range(4, highest + 1))][:highest]
  examples = []
  for key, parts in layered.items():
    numbered = {n: file for n, file in parts.items() if isinstance(n, int)}
    first = numbered[min(numbered)]
    alone = [file for place, file in others.items() if place.parent == key]
    image = parts.get("image") or others.get(key) or others.get(key.parent / "images" / key.name)
    image = image or (alone[0] if len(alone) == 1 else None)
    if image is None:
      raise InputError(
        f"{first}: its page is missing. Put it beside the layers, as Image.png or {key.name}.png."
      )
    layers = {names[n - 1] if n else "background": numbered[n] for n in sorted(numbered)}
    name = "_".join(key.relative_to(root).parts).replace(".zip", "") or root.stem
    examples.append(_example(name, image, layers, parts.get("regions"), _classes(names)))
  return examples


def _paco(root: pathlib.Path) -> list[Example]:
  folders = {_meaning(f.name): by_stem(f) for f in sorted((root / "layers").glob("[!.]*/"))}
  # Where layers overlap the first wins, and a symbol lies on top of a line.
  names = sorted(folders, key=lambda name: name != "symbol")
  regions, examples = by_stem(root / "regions"), []
  for stem, image in by_stem(root / "images").items() if folders else ():
    for name in names:
      if stem not in folders[name]:
        raise InputError(f"{image}: its {name} layer is missing. Add it under {root / 'layers'}.")
    layers = {name: _File(folders[name][stem]) for name in names}
    region = _File(regions[stem]) if stem in regions else None
    examples.append(_example(stem, _File(image), layers, region, _classes(names)))
  return examples


def _example(
  name: str, image: _File, layers: dict[str, _File], regions: _File | None, classes: tuple[str, ...]
) -> Example:
  files = [image, *layers.values(), *([regions] if regions else [])]
  return Example(
    name=name,
    files=tuple(file.path for file in files),
    load=functools.partial(_load, image, layers, regions, classes),
    classes=classes,
    variant=repr((list(layers), classes)),
  )


def _load(
  image: _File, layers: dict[str, _File], regions: _File | None, classes: tuple[str, ...]
) -> LabelledPage:
  page = read_page(image.picture() if image.member else image.path)
  page = dataclasses.replace(page, name=image.location.name)

  def mask(file: _File, role: str) -> np.ndarray:
    picture = file.picture()
    require_size(file, picture.size[::-1], page)
    return layer_mask(picture, str(file), role)

  labels = np.zeros(page.shape, np.uint8)
  for name, file in reversed(layers.items()):
    if name != "background":
      labels[mask(file, "ink")] = classes.index(name)
  if regions:
    labels[~mask(regions, "regions")] = label.UNLABELLED
  elif "background" in layers:
    labels[(labels == 0) & ~mask(layers["background"], "regions")] = label.UNLABELLED
  if not ((labels > 0) & (labels != label.UNLABELLED)).any():
    raise InputError(
      f"{regions or image}: nothing is painted inside the selected regions. Save the layers and "
      "regions opaque on a transparent ground, or white on black."
    )
  return LabelledPage(page=page, labels=labels)
