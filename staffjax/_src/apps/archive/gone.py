"""`gone.json`: the inputs that a run found deleted or moved. Their pages have left the book.

Only a run can tell, since to a report or a review a missing scan may just be out of reach.
"""

import json
import os
import pathlib
from collections.abc import Collection, Iterable

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.system.errors import UsageError

FILE = "gone.json"
_VERSION = 1


def read(out: Store) -> frozenset[str]:
  """A damaged file counts as empty, and the next run writes it anew."""
  if not out.has(FILE):
    return frozenset()
  try:
    content = json.loads(out.read(FILE))
    if (version := content["staffjax_gone"]) == _VERSION:
      return frozenset(content["paths"])
  except (ValueError, KeyError, TypeError):
    return frozenset()
  raise UsageError(
    f"{FILE}: its format version is {version!r}, but this staffjax reads {_VERSION}. Upgrade "
    "staffjax."
  )


def encode(paths: Iterable[str]) -> bytes:
  return json.dumps({"staffjax_gone": _VERSION, "paths": sorted(paths)}, indent=1).encode()


def find(
  records: Iterable[Record], inputs: Iterable[str], held: Collection[str], read: Collection[str]
) -> set[str]:
  """The missing files that lay in one of a run's folders, or have moved, alone or with theirs.

  Args:
    records: Those of earlier runs.
    inputs: What the run was given, as absolute paths.
    held: The files that it found there.
    read: The checksums of its files.
  """
  sources = (record["source"] for record in records if "canvas" not in record)
  others = {s["path"]: s["sha256"] for s in sources if s["path"] not in held}
  moved = [pathlib.Path(path) for path, sha256 in others.items() if sha256 and sha256 in read]
  left = {path.parent for path in moved if path.is_absolute() and _is_missing(path.parent)}
  folders = [*filter(os.path.isdir, inputs), *left]
  within = tuple(f"{folder}".rstrip(os.sep) + os.sep for folder in folders)
  suspects = (path for path in others if path.startswith(within) or others[path] in read)
  return {path for path in suspects if os.path.isabs(path) and _is_missing(path)}  # noqa: PTH117


def _is_missing(path: str | pathlib.Path) -> bool:
  """Not so if it is merely in a folder that may not be read."""
  try:
    os.lstat(path)
  except OSError as error:
    return isinstance(error, FileNotFoundError | NotADirectoryError)
  return False
