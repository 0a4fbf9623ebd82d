"""Finds the files that hold pages, and passes over whatever else an archive keeps."""

import collections
import errno
import os
import pathlib
import stat
from collections.abc import Iterator

from staffjax._src.apps.archive import manifest
from staffjax._src.pages.io import formats

_SYSTEM_FOLDERS = {"@eaDir", "__MACOSX", "$RECYCLE.BIN", "System Volume Information", "lost+found"}
# Cameras' thumbnails and raw files start like a JPEG or a TIFF, but show only a preview.
PREVIEWS = {".thm", ".dng", ".cr2", ".nef", ".arw", ".pef", ".iiq", ".3fr"}


def walk(root: pathlib.Path, out: pathlib.Path | None) -> Iterator[tuple[pathlib.Path, bool]]:
  """Each visible file under `root`, and whether it is to be read, in a fixed order.

  A folder that cannot be listed, and a link to nowhere, are to be read, so that they fail by name.
  """
  top, out = root.resolve(), out and pathlib.Path(os.path.realpath(out))
  # A link to a folder above the archive would pull in all its neighbours.
  seen = {out, *top.parents} - {top}
  folders = collections.deque([root])
  while folders:
    folder = folders.popleft()
    place = folder.resolve()
    if place in seen or (out and place.is_relative_to(out) > top.is_relative_to(out)):
      continue
    seen.add(place)
    try:
      with os.scandir(folder) as listing:
        entries = sorted(listing, key=lambda entry: entry.name)
    except OSError:
      yield folder, True
      continue
    if folder != root and any(manifest.is_manifest(entry) for entry in entries):
      continue  # The outputs of another run.
    below = []
    for entry in entries:
      if is_hidden(entry.name):
        continue
      path = folder / entry.name
      if not _is_folder(entry):
        yield path, _holds_pages(path)
      elif entry.is_symlink():
        folders.append(path)  # Last, so that a folder goes by its own name where it has one.
      else:
        below.append(path)
    folders.extendleft(reversed(below))


def is_unlisted(path: str) -> bool:
  """Whether a path that is to be read may be a folder, such as one on a drive that is away."""
  named_as_image = formats.EXTENSIONS.fullmatch(os.path.splitext(path)[1])  # noqa: PTH122
  return not named_as_image and not os.path.isfile(path)  # noqa: PTH113


def is_hidden(name: str) -> bool:
  return name.startswith(".") or name in _SYSTEM_FOLDERS


def starts_like_pages(head: bytes) -> bool:
  kind = formats.sniff(head)
  # A ZIP or a mail may carry a PDF near its start.
  return kind is not None and (kind != "PDF" or head.startswith(b"%PDF"))


def _is_folder(entry: os.DirEntry[str]) -> bool:
  try:
    return entry.is_dir()
  except OSError:  # A link to itself.
    return False


def _holds_pages(path: pathlib.Path) -> bool:
  """By its extension, so that a damaged image is reported, or else by its first bytes."""
  if formats.EXTENSIONS.fullmatch(path.suffix):
    return True
  try:
    if path.suffix.lower() in PREVIEWS or not stat.S_ISREG(path.stat().st_mode):
      return False
    with path.open("rb") as file:
      return starts_like_pages(file.read(formats.HEAD_BYTES))
  except OSError as error:
    return error.errno != errno.ELOOP
