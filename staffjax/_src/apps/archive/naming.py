"""Gives each input a stem for its outputs that no other shares."""

import collections
import hashlib
import itertools
import re
import unicodedata
from collections.abc import Sequence

from staffjax._src.system.files import without_extension

_PAGE_NUMBER = re.compile(r"\.p\d{4,}\Z")
_LONGEST_SLUG = 60  # In bytes. Most drives allow 255 for a whole name.


class Namer:
  """Remembers the names it has given, since remote inputs come in batches."""

  def __init__(self) -> None:
    self._taken: set[str] = set()
    self._books: set[str] = set()

  def names(self, files: Sequence[str]) -> list[str]:
    """Drops each file's extension, unless its outputs might then be taken for another's."""
    stems = [without_extension(file) for file in files]
    uses = collections.Counter(map(_key, stems))
    names = list(stems)
    for index in sorted(range(len(files)), key=lambda index: (len(stems[index]), files[index])):
      file, stem = files[index], stems[index]
      plain = [stem, file] if uses[_key(stem)] == 1 else [file]
      numbered = (f"{file}~{number}" for number in itertools.count(2))
      names[index] = next(filter(self._is_free, itertools.chain(plain, numbered)))
      self.reserve(names[index])
    return names

  def reserve(self, name: str) -> None:
    key = _key(name)
    self._taken.add(key)
    self._books.add(_PAGE_NUMBER.sub("", key))

  def _is_free(self, name: str) -> bool:
    """Any file may turn out to have pages, so "book" and "book.p0001" exclude each other."""
    key = _key(name)
    return key not in self._books and self._taken.isdisjoint([key, _PAGE_NUMBER.sub("", key)])


def slug(*texts: str) -> str:
  """Letters and digits with hyphens between, so that no text can name a path or an extension."""
  words = (re.findall(r"[^\W_]+", unicodedata.normalize("NFC", text)) for text in texts)
  parts = ("-".join(group).encode()[:_LONGEST_SLUG].decode(errors="ignore") for group in words)
  return "-".join(filter(None, (part.strip("-") for part in parts)))


def digest(text: str) -> str:
  return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _key(name: str) -> str:
  """Equal for names that the file systems of macOS and Windows do not tell apart."""
  return unicodedata.normalize("NFC", name).casefold()
