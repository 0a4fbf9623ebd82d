"""`staffjax remove` of this checkout against another's, and against its files alone. Linux only.

  git worktree add ../release 3be0b8f
  python -m benchmarks.against_checkout --other=../release --paper=data/paper

The three take turns on the same files. Each is timed as a whole command, start-up included, after
a run that warms its compilation cache. A ratio is the median of the rounds' ratios.
"""

import itertools
import pathlib
import shutil
import statistics
import tempfile
from collections.abc import Sequence
from typing import Any

from absl import app, flags

from benchmarks import commands, sample_archive
from staffjax._src.apps.benchmark import workloads
from staffjax._src.system.tables import table

_OTHER = flags.DEFINE_string("other", None, "The other checkout.", required=True)
_METHOD = flags.DEFINE_string("method", "default", "The method of this checkout.")
_ROUNDS = flags.DEFINE_integer("rounds", 3, "Timed rounds.", lower_bound=1)
_FOLDERS = flags.DEFINE_list("folders", [], "Folders of your own pages, repeated up to --pages.")


def main(argv: Sequence[str]) -> None:
  other = pathlib.Path(_OTHER.value).resolve()
  # Python would fall back on the installed package, and time this checkout against itself.
  if not (other / "staffjax" / "__init__.py").is_file():
    raise app.UsageError(f"--other={other}: it is no checkout of staffjax.")
  with tempfile.TemporaryDirectory() as name:
    root = pathlib.Path(name)
    folders = {
      form: workloads.write_pages(pages, sample_archive.PAGES.value, root / form)
      for form, pages in sample_archive.sample_pages().items()
    }
    for number, given in enumerate(_FOLDERS.value):
      folders[given] = _repeated(pathlib.Path(given), root / str(number))
    rows = [
      {"pages": form, **row} for form, path in folders.items() for row in _in_turn(path, other)
    ]
  print(table(rows))


def _in_turn(folder: pathlib.Path, other: pathlib.Path) -> list[dict[str, Any]]:
  contenders = {
    "this": ((*commands.remove(folder), f"--method={_METHOD.value}"), commands.CHECKOUT),
    "other": (commands.remove(folder), other),
    "files alone": (commands.files_alone(folder), commands.CHECKOUT),
  }
  costs: dict[str, list[commands.Cost]] = {name: [] for name in contenders}
  for number in range(-1, _ROUNDS.value):
    for name, (arguments, checkout) in contenders.items():
      shutil.rmtree(f"{folder}.out", ignore_errors=True)  # Each starts without a manifest.
      cost = commands.cost(arguments, checkout, {"STAFFJAX_CACHE": str(folder.parent / name)})
      costs[name] += [cost] if number >= 0 else []
  rows = []
  for name, runs in costs.items():
    ratios = [run.seconds / this.seconds for run, this in zip(runs, costs["this"], strict=True)]
    rows.append(
      {
        "contender": name,
        "s": statistics.median(run.seconds for run in runs),
        "CPU s": statistics.median(run.cpu_seconds for run in runs),
        "peak MB": round(max(run.peak_mb for run in runs)),
        "time ÷ this": statistics.median(ratios),
        "least": min(ratios),
        "most": max(ratios),
      }
    )
  return rows


def _repeated(folder: pathlib.Path, to: pathlib.Path) -> pathlib.Path:
  if not (files := sorted(file for file in folder.glob("*") if file.is_file())):
    raise app.UsageError(f"--folders: {folder} holds no files.")
  to.mkdir()
  for number, file in zip(range(sample_archive.PAGES.value), itertools.cycle(files)):
    shutil.copyfile(file, to / f"{number:04}{file.suffix}")
  return to


if __name__ == "__main__":
  app.run(main)
