"""Real symbols from the user's training folders, laid over newly ruled staves."""

import dataclasses
import functools
import pathlib
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.synthesis import lettering
from staffjax._src.data.synthesis.chance import Rng, chance, pick
from staffjax._src.data.synthesis.drawing import Drawing, Plane, move_staves, stamp
from staffjax._src.data.synthesis.ruling import Ruling, rule_staves
from staffjax._src.pages import labels as label
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.staves.from_points import staves_of_labels
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Sheet:
  symbols: Plane
  staves: tuple[Staff, ...]
  chant: bool


def borrow(rng: Rng, height: int, width: int, spacing: float, folders: Sequence[str]) -> Drawing:
  """A part of a real page's symbols, scaled to `spacing`, over staves where its own were."""
  sheet = _sheet(rng, pathlib.Path(pick(rng, folders)))
  scale = spacing / float(np.median([staff.spacing for staff in sheet.staves]))
  anchor = pick(rng, sheet.staves).lines[0]
  centre = anchor[0] + (anchor[-1] - anchor[0]) * rng.uniform(0.3, 0.7)
  size = np.array([width, height]) / scale
  corner = np.clip(centre - size / 2, 0, np.maximum(sheet.symbols.shape[::-1] - size, 0)).astype(
    int
  )
  part = sheet.symbols[corner[1] :, corner[0] :][: int(size[1]), : int(size[0])]
  if not sheet.chant and chance(rng, 0.5):
    # The same hand with a finer pen.
    soft = cv2.GaussianBlur(part, (0, 0), 1.3).astype(np.float32)
    part = np.clip((soft - rng.uniform(140, 185)) * 4 + 128, 0, 255).astype(np.uint8)
  lines, symbols, text = (np.zeros((height, width), np.uint8) for _ in range(3))
  stamp(symbols, cv2.resize(part, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA), 0, 0)

  moved = move_staves(sheet.staves, lambda line: (line - corner + 0.5) * scale - 0.5)
  staves = [cut for staff in moved if (cut := _cut(staff, height, width, scale))]
  if sheet.chant:
    for staff in staves:
      (left, bottom), (right, _) = staff.lines[-1][[0, -1]]
      words = lettering.book_hand(rng, round(right - left), spacing * 1.1, 0.18, 0.44)
      stamp(text, words, round(bottom + 0.2 * spacing), round(left))
  ruled = rule_staves(rng, lines, staves, Ruling.draw(rng, spacing, chance(rng, 0.6)), spacing)
  planes = cv2.merge([lines, symbols, text, np.zeros_like(text)])
  return Drawing(planes=planes, spacing=spacing, staves=ruled)


def _cut(staff: Staff, height: int, width: int, scale: float) -> Staff | None:
  """The part of a staff on the page; None unless all its lines are there."""
  lines = []
  for line in staff.lines:
    left, right = max(line[0, 0], 0), min(line[-1, 0], width - 1)
    xs = np.linspace(left, right, 24)
    ys = np.interp(xs, line[:, 0], line[:, 1])
    if right - left < 40 or ys.min() < 0 or ys.max() >= height:
      return None
    lines.append(np.stack([xs, ys], axis=1))
  return dataclasses.replace(staff, lines=tuple(lines), spacing=staff.spacing * scale)


def _sheet(rng: Rng, folder: pathlib.Path) -> _Sheet:
  masks = sorted(folder.glob("*_neumes.png"))
  if masks:
    source: object = pick(rng, masks)
    sheet = _mask_pair(source)
  else:
    example = pick(rng, open_dataset(folder))
    source, loaded = example.name, example.load()
    ink = (loaded.labels >= label.SYMBOL) & (loaded.labels != label.UNLABELLED)
    staves = loaded.staves or staves_of_labels(loaded.labels)
    sheet = _Sheet(symbols=ink * np.uint8(255), staves=staves, chant=False)
  staves = tuple(staff for staff in sheet.staves if len(staff.lines) > 1)
  if not staves:
    raise InputError(f"{folder}: {source} has no staves to lay its symbols on. Leave it out.")
  return dataclasses.replace(sheet, staves=staves)


@functools.lru_cache(maxsize=4)
def _mask_pair(neumes: pathlib.Path) -> _Sheet:
  """NAME_neumes.png and NAME_staff.png, black on white, at half size: such scans are large."""

  def mask(path: pathlib.Path) -> Plane:
    return cv2.resize(~read_page(path).gray, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)

  symbols = mask(neumes)
  labels = (mask(neumes.with_name(neumes.name.replace("_neumes", "_staff"))) > 100).view(np.uint8)
  labels[symbols > 127] = label.SYMBOL
  return _Sheet(symbols=symbols, staves=staves_of_labels(labels), chant=True)
