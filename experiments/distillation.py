"""What distillation gains: one student with labelled pages alone, and with a teacher's scans too.

python -m experiments.distillation --train=data/handwritten/train \\
  --scans=data/mensural/train/images --test=data/mensural/test

Both runs have the same network, seed, labelled pages and number of steps.
"""

import functools
import pathlib
import shutil
from typing import Any

from absl import flags

import staffjax
from experiments import study

_TRAIN = flags.DEFINE_string("train", None, "Labelled pages.", required=True)
_SCANS = flags.DEFINE_string("scans", None, "A folder of unlabelled scans.", required=True)
_TEST = flags.DEFINE_list("test", None, "Sets to score.", required=True)
_TEACHER = flags.DEFINE_string("teacher", "default", "The model to distil.")
_SMALL = {
  "network.filters": 12,
  "patches.generated": 0,
  "patches.size": 96,
  "validation.generated": 0,
  "steps": 400,
}
_SMALL_SCANS = 6


def main(run: study.Study) -> None:
  validation, *pages = staffjax.open_dataset(_TRAIN.value, split="train")
  scans = pathlib.Path(_SCANS.value)
  if not run.full:
    few, scans = sorted(scans.glob("*.*"))[:_SMALL_SCANS], run.folder / "scans"
    scans.mkdir(parents=True, exist_ok=True)
    for path in few:
      shutil.copy2(path, scans)

  def student(distil: bool) -> pathlib.Path:
    teaching: dict[str, Any] = {"distil": _TEACHER.value, "scans": scans} if distil else {}
    return staffjax.train(
      "sae_narrow",
      data=pages if run.full else pages[:4],
      val=[validation],
      # One validation, at the end, so that it chooses nothing.
      config=({} if run.full else _SMALL) | {"validation.every": 10**9},
      workdir=run.folder / ("distilled" if distil else "plain"),
      cache=run.folder.parent / "cache",
      **teaching,
    ).model

  def differences(test: str) -> list[study.Row]:
    found = staffjax.compare([student(False), student(True)], test)
    return [
      {"set": test, "measure": d.measure, "plain": d.baseline_value, "distilled": d.value}
      | {"interval": d.interval and "{:+.2f} to {:+.2f}".format(*d.interval), "verdict": d.verdict}
      for d in found.differences
    ]

  rows = [row for t in _TEST.value for row in run.once(t, functools.partial(differences, t))]
  run.finish(
    rows, lambda axes: study.bars(axes, rows, "measure", ("plain", "distilled"), "percent")
  )


if __name__ == "__main__":
  study.run(main)
