"""The process that the review starts to fine-tune. It follows the plan in its workdir."""

import os
import pathlib
import sys
import threading
from typing import Any

import numpy as np

from staffjax._src.apps import training
from staffjax._src.apps.remover import Remover, load
from staffjax._src.apps.review.tools.ink import grown
from staffjax._src.apps.run_folder.models import FAILURE, PLAN, SCORES
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.data.datasets.reviewed import CheckedPage, checked_pages
from staffjax._src.pages import labels as label
from staffjax._src.pipeline.names import CLASSICAL
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.files import read_json, write_json


def finetune(workdir: pathlib.Path) -> None:
  plan = read_json(workdir / PLAN)
  out = pathlib.Path(plan["out"])
  pages = {example.name: example for example in open_dataset(out)}
  train = [pages[name] for name in plan["train"] if name in pages]
  # A classical method has no weights, so the recipe then chooses what to start from.
  init = None if plan["init"] in CLASSICAL else plan["init"]
  config = {"steps": plan["steps"], "validation.every": max(plan["steps"] // 4, 50), "log_every": 1}
  done = training.train("finetune", workdir=workdir, data=train, init=init, config=config)
  tuned = load(done.model)
  checked = checked_pages(out)
  scores = [_score(checked[name], tuned) for name in plan["held_back"] if name in checked]
  write_json(workdir / SCORES, {"format_version": 1, "trained_on": len(train), "pages": scores})


def _score(page: CheckedPage, tuned: Remover) -> dict[str, Any]:
  """In percent: the wrong ink, and the mended pixels that are right, before and after."""
  start, checked = page.results()
  results = checked, start, tuned(start._page.pixels)
  truth, before, after = (np.minimum(result.labels, label.SYMBOL) for result in results)
  mended = truth != before
  row: dict[str, Any] = {"name": page.corrections.name}
  for when, labels in (("before", before), ("after", after)):
    right = labels == truth
    row[f"wrong_{when}"] = wrong_ink(labels, truth)
    row[f"mended_{when}"] = 100 * float(right[mended].mean()) if mended.any() else None
  return row


def wrong_ink(labels: label.Labels, truth: label.Labels) -> float:
  """Pixels where either has a label that the other lacks within a pixel, in percent of the ink.

  A checked page has the old model's edges. Any other model draws them a little differently, and
  an exact count would be of little else.
  """
  wrong = np.zeros(truth.shape, bool)
  for value in (label.BACKGROUND, label.STAFF, label.SYMBOL):
    found, wanted = labels == value, truth == value
    wrong |= (found & ~grown(wanted, 1)) | (wanted & ~grown(found, 1))
  return 100 * int(wrong.sum()) / max(int(np.count_nonzero(truth)), 1)


def _end_with_parent() -> None:
  """Standard input is a pipe from the review, which closes however that ends."""
  while os.read(sys.stdin.fileno(), 1):
    pass
  os._exit(1)


if __name__ == "__main__":
  threading.Thread(target=_end_with_parent, daemon=True).start()
  try:
    finetune(pathlib.Path(sys.argv[1]))
  except (StaffjaxError, OSError) as error:
    write_json(pathlib.Path(sys.argv[1], FAILURE), {"error": str(error)})
    sys.exit(1)
