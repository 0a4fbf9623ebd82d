"""The files of a run, each with a name for its outputs that no other shares."""

import collections
import dataclasses
import itertools
import os
import pathlib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from staffjax._src.archive.walk import walk
from staffjax._src.io import formats
from staffjax._src.io.names import printable
from staffjax._src.system.errors import UsageError

_EXTENSION = re.compile(r"(?<=[^/])\.[a-z][a-z0-9]{0,4}\Z", re.I)
_PAGE_NUMBER = re.compile(r"\.p\d{4,}\Z")


@dataclasses.dataclass(frozen=True, slots=True)
class Source:
  """An input file. `name` is the stem of its outputs, relative to the output folder."""

  path: str
  name: str

  def page_name(self, index: int, count: int) -> str:
    return self.name if count == 1 else f"{self.name}.p{index + 1:04d}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Archive:
  """What to read and where to write. `passed_over` counts sidecars and other files of no pages."""

  sources: Sequence[Source]
  out: pathlib.Path
  passed_over: int = 0


def find_archive(inputs: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Archive:
  """Walks the folders among `inputs`. Files that are named outright are always taken."""
  out = pathlib.Path(out)
  if out.exists() and not out.is_dir():
    raise UsageError(f"{printable(out)}: it is a file. Give a folder for the outputs.")
  roots = [pathlib.Path(path) for path in inputs]
  found: dict[str, tuple[str, str]] = {}
  passed_over = 0
  for root in roots:
    if not os.path.isdir(root):  # noqa: PTH112 - Path.is_dir raises where it may not look.
      found.setdefault(_absolute(root), (str(root), root.name))
      continue
    if out.exists() and out.samefile(root):
      raise UsageError(
        f"{printable(root)}: it is both an input and the output folder, so a second run would "
        f"take the outputs for pages. Give them their own, such as {printable(root / 'out')}."
      )
    for path, wanted in walk(root, out):
      if wanted:
        found.setdefault(_absolute(path), (str(path), path.relative_to(root).as_posix()))
      passed_over += not wanted
  if not found:
    raise UsageError(
      f"{', '.join(map(printable, roots))}: no pages here. staffjax reads {formats.NAMES}."
    )
  names = [name for _, name in found.values()]
  if len(set(names)) < len(names):  # Two volumes, each with a 001.tif: keep their folders.
    common = os.path.commonpath(list(found))
    names = [pathlib.Path(path).relative_to(common).as_posix() for path in found]
  pairs = zip(found.values(), output_names(names), strict=True)
  sources = [Source(path, name) for (path, _), name in pairs]
  return Archive(sources=sources, out=out, passed_over=passed_over)


def output_names(files: Sequence[str]) -> list[str]:
  """Drops each file's extension, unless its outputs might then be taken for another's."""
  stems = [_EXTENSION.sub("", file) for file in files]
  uses = collections.Counter(map(_key, stems))
  names, taken, books = list(stems), set(), set()

  def is_free(name: str) -> bool:
    """Any file may turn out to have pages, so "book" and "book.p0001" exclude each other."""
    key = _key(name)
    return key not in taken and key not in books and _PAGE_NUMBER.sub("", key) not in taken

  for index in sorted(range(len(files)), key=lambda index: (len(stems[index]), files[index])):
    file, stem = files[index], stems[index]
    plain = [stem, file] if uses[_key(stem)] == 1 else [file]
    numbered = (f"{file}~{number}" for number in itertools.count(2))
    names[index] = next(filter(is_free, itertools.chain(plain, numbered)))
    taken.add(_key(names[index]))
    books.add(_PAGE_NUMBER.sub("", _key(names[index])))
  return names


def _key(name: str) -> str:
  """Equal for names that the file systems of macOS and Windows do not tell apart."""
  return unicodedata.normalize("NFC", name).casefold()


def _absolute(path: pathlib.Path) -> str:
  # Links stay as they are; only after ".." would the path's text lead somewhere else.
  return str(path.parent.resolve() / path.name if ".." in path.parts else path.absolute())
