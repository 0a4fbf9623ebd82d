"""The models that were learned in a folder's review, and the one that the folder has accepted.

Each is a workdir, `models/book-N`. It is whole once it has its scores.
"""

import pathlib

FOLDER = "models"
PLAN, SCORES, FAILURE = "review-plan.json", "review-scores.json", "review-failure.json"
# Empty once all pages have been redone with the model. Otherwise it holds one of the two words.
VERDICT, BEGUN, DISCARDED = "review-accepted", "begun", "discarded"


def learned(out: pathlib.Path) -> dict[str, str | None]:
  """Each whole model's path within `out` and its verdict, if it has one. The newest comes first."""
  workdirs = (scores.parent for scores in (out / FOLDER).glob(f"*/{SCORES}"))
  return {
    f"{FOLDER}/{path.name}": (path / VERDICT).read_text() if (path / VERDICT).exists() else None
    for path in sorted(workdirs, key=lambda path: (len(path.name), path.name), reverse=True)
  }


def accepted(out: pathlib.Path) -> str | None:
  return next((name for name, verdict in learned(out).items() if verdict in ("", BEGUN)), None)
