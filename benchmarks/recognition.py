"""Does taking the lines out help a symbol classifier? And what pitch do the staves alone give?

  python -m benchmarks.recognition --train=data/mensural/train --test=data/mensural/test

`--outputs=NAME=DIR` adds what any version of `staffjax remove --write=symbols,clean,staves` wrote
for both sets. Runs are kept by their inputs, so a further method costs only its own. Each takes
about 90 seconds of one core, besides its pages. The full setting trains five times as long.
"""

import collections
import dataclasses
import functools
import hashlib
import pathlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from absl import flags

import staffjax
from benchmarks.symbol_classifier import Crops, crop, fit_and_predict
from experiments import study
from staffjax._src.classical.binarize import binarize
from staffjax._src.data.datasets.boxes import LabelledStaff, LabelledSymbol
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.json_format import staves_from_json
from staffjax._src.pages.straightening.components import SymbolBox, symbol_boxes
from staffjax._src.system.files import read_json
from staffjax._src.training.evaluation import boxed

_TRAIN = flags.DEFINE_string("train", None, "Pages with boxes.", required=True)
_TEST = flags.DEFINE_string("test", None, "Pages with boxes, of another book.", required=True)
_METHODS = flags.DEFINE_list("method", "alth,default", "Names or model folders, to run here.")
_OUTPUTS = flags.DEFINE_list("outputs", [], "NAME=DIR, for each folder of finished outputs.")
_SEEDS = flags.DEFINE_integer("seeds", 5, "Runs for each figure.", lower_bound=2)
_STEPS = flags.DEFINE_integer("steps", 800, "Of each run, in the small setting.", lower_bound=10)

_KEPT = "lines kept"
_FORMS = {"gray": "clean.png", "bilevel": "symbols.png"}
# Examples a class. Classes with too few for each of the counts are left out.
_FEW, _ALL = (5, 20), "all"
_GROUPS = ("note", "rest")


@dataclasses.dataclass(frozen=True)
class Sheet:
  """A page and its boxes."""

  stem: str
  gray: Gray
  staves: tuple[LabelledStaff, ...]

  @property
  def symbols(self) -> list[LabelledSymbol]:
    return [symbol for staff in self.staves for symbol in staff.symbols]

  def output(self, folder: pathlib.Path, ending: str) -> pathlib.Path:
    name = f"{self.stem}.{ending}"
    found = [path for path in folder.rglob(f"*.{ending}") if path.name == name]
    if len(found) != 1:
      raise staffjax.StaffjaxError(
        f"{folder}: {len(found)} files are named {name}. Give the outputs of one run of "
        "`staffjax remove --write=symbols,clean,staves`, on pages whose names all differ."
      )
    return found[0]

  def picture(self, folder: pathlib.Path | None, form: str) -> Gray:
    """A method's, or without a folder the page with its lines."""
    if folder:
      return read_page(self.output(folder, _FORMS[form])).gray
    return self.gray if form == "gray" else ~binarize(self.gray, "sauvola") * np.uint8(255)


def main(run: study.Study) -> None:
  sets = [staffjax.open_dataset(flag.value) for flag in (_TRAIN, _TEST)]
  train, test = ([_sheet(example) for example in examples] for examples in sets)
  kept = study.Study(run.folder.parent / "recognition", run.full)
  folders = dict(_folders(kept.folder, [e.files[0] for examples in sets for e in examples]))
  rows = list(accuracy_rows(kept, train, test, {_KEPT: None, **folders}))
  run.finish(rows, functools.partial(_draw, rows))
  pitches = [{"method": name, **pitch_row(test, folder)} for name, folder in folders.items()]
  columns = ["semibreves, by the staves", "notes, by result.boxes"]
  run.finish(pitches, lambda axes: study.bars(axes, pitches, "method", columns, "% right"), "pitch")


def _sheet(example: staffjax.Example) -> Sheet:
  loaded = example.load()
  if loaded.boxes is None:
    raise staffjax.StaffjaxError(f"{example.name} has no boxes. See docs/datasets.md.")
  return Sheet(example.files[0].stem, loaded.page.gray, loaded.boxes)


def _folders(
  root: pathlib.Path, pages: Sequence[pathlib.Path]
) -> Iterator[tuple[str, pathlib.Path]]:
  for given in _OUTPUTS.value:
    name, _, folder = given.partition("=")
    if not folder:
      raise staffjax.StaffjaxError(f"--outputs={given}: give a name and a folder, as NAME=DIR.")
    yield name, pathlib.Path(folder)
  for method in _METHODS.value:
    remover = staffjax.load(method)
    out = root / hashlib.sha256(repr((remover.fingerprint, pages)).encode()).hexdigest()[:16]
    if errors := remover.run(pages, out, write="symbols,clean,staves").errors:
      raise staffjax.StaffjaxError(f"{method}: {errors[0]}")
    yield method, out


def accuracy_rows(
  run: study.Study,
  train: Sequence[Sheet],
  test: Sequence[Sheet],
  folders: Mapping[str, pathlib.Path | None],
) -> Iterator[study.Row]:
  """Means over seeds, with the gain over the first of `folders`, seed by seed."""
  taught, asked = (np.array([y.kind for s in some for y in s.symbols]) for some in (train, test))
  names = sorted(kind for kind, n in collections.Counter(taught).items() if n >= max(_FEW))
  usable, known = np.isin(taught, names), np.isin(asked, names)
  if not known.any():
    raise staffjax.StaffjaxError(f"no class of --test has {max(_FEW)} examples in --train.")
  print(f"{len(names)} classes; {usable.sum()} symbols to train on, and {known.sum()} to test.")
  kinds, truth = np.searchsorted(names, taught[usable]), np.searchsorted(names, asked[known])
  groups = {f"{g}s": np.char.startswith(asked[known], f"{g}.") for g in _GROUPS}
  for form in _FORMS:
    crops = {
      name: (_crops(train, folder, form).at(usable), _crops(test, folder, form).at(known))
      for name, folder in folders.items()
    }
    for count in (*_FEW, _ALL):
      right = {
        name: np.array([_predicted(run, *pair, kinds, count, n) for n in range(_SEEDS.value)])
        == truth
        for name, pair in crops.items()
      }
      for name, hits in right.items():
        row: study.Row = {"form": form, "examples": count, "method": name}
        row["right"], row["sd"] = _mean_and_deviation(hits.mean(axis=1))
        if name != _KEPT:
          gains = hits.mean(axis=1) - right[_KEPT].mean(axis=1)
          row["gain"], row["its sd"] = _mean_and_deviation(gains)
        yield row | {g: 100 * hits[:, some].mean() for g, some in groups.items() if some.any()}


def _crops(sheets: Sequence[Sheet], folder: pathlib.Path | None, form: str) -> Crops:
  pages = [crop(sheet.picture(folder, form), sheet.staves) for sheet in sheets]
  return Crops(*map(np.concatenate, zip(*pages, strict=True)))


def _predicted(
  run: study.Study, train: Crops, test: Crops, kinds: np.ndarray, count: int | str, seed: int
) -> list[int]:
  rng, steps = np.random.default_rng(seed), _STEPS.value * (5 if run.full else 1)
  most = None if count == _ALL else int(count)
  index = np.concatenate(
    [rng.permutation(np.flatnonzero(kinds == kind))[:most] for kind in np.unique(kinds)]
  )
  train, kinds = train.at(index), kinds[index]
  digest = hashlib.sha256(b"".join(a.tobytes() for a in (*train, kinds, *test))).hexdigest()[:16]
  return run.once(
    f"{count} a class, seed {seed}, {steps} steps, crops {digest}",
    lambda: fit_and_predict(train, kinds, test, steps=steps, seed=seed).tolist(),
  )


def _mean_and_deviation(shares: np.ndarray) -> tuple[float, float]:
  return 100 * float(shares.mean()), 100 * float(shares.std(ddof=1))


def pitch_row(sheets: Sequence[Sheet], folder: pathlib.Path) -> study.Row:
  """Nothing is learned. A note whose staff or ink was missed counts as wrong."""
  semibreves, notes = np.zeros(2, int), []
  for sheet in sheets:
    staves = staves_from_json(read_json(sheet.output(folder, "staves.json")))
    ink = sheet.picture(folder, "bilevel") == 0
    semibreves += boxed.assess(ink, staves, sheet.staves).shares["pitch_right"]
    pieces = symbol_boxes(ink, staves)
    notes += [_position(y, pieces) == y.step for y in sheet.symbols if y.kind.startswith("note.")]
  return {
    "semibreves": int(semibreves[1]),
    "semibreves, by the staves": 100 * semibreves[0] / semibreves[1] if semibreves[1] else None,
    "notes": len(notes),
    "notes, by result.boxes": 100 * float(np.mean(notes)) if notes else None,
  }


def _position(note: LabelledSymbol, pieces: Sequence[SymbolBox]) -> int | None:
  """That of the piece whose box has the greatest intersection over union with the note's."""
  boxes, own = np.array([piece.box for piece in pieces]).reshape(-1, 4), np.array(note.box)
  shared = (np.minimum(boxes[:, 2:], own[2:]) - np.maximum(boxes[:, :2], own[:2])).clip(0).prod(1)
  union = (boxes[:, 2:] - boxes[:, :2]).prod(1) + (own[2:] - own[:2]).prod() - shared
  return pieces[int(np.argmax(shared / union))].position if shared.any() else None


def _draw(rows: Sequence[study.Row], axes: Any) -> None:
  table = collections.defaultdict[str, study.Row](dict)
  for row in rows:
    setting = f"{row['form']}, {row['examples']} a class"
    table[setting] |= {"setting": setting, row["method"]: row["right"]}
  methods = list(dict.fromkeys(row["method"] for row in rows))
  study.bars(axes, list(table.values()), "setting", methods, "% of symbols classified rightly")


if __name__ == "__main__":
  study.run(main)
