"""What PDFium does not tell of a page: the sizes of its images' masks, and its `UserUnit`."""

import functools
import logging
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

Size = tuple[int, int]

# What a file must contain for pypdf to find anything, which spares most files a second parser.
# An image's dictionary is never compressed or encrypted. A page's may be, in an object stream.
_MASK = re.compile(rb"Mask\s+\d+\s+\d+\s+R")
_UNIT, _OBJECT_STREAM = re.compile(rb"UserUnit"), re.compile(rb"ObjStm")
_BLOCK = 1 << 22


class Dictionaries:
  """Looks things up with pypdf, in the `file` that PDFium has open."""

  def __init__(self, file: BinaryIO) -> None:
    self._file = file

  def user_unit(self, index: int) -> float:
    """The length of the page's unit, in points."""
    if self._signs.isdisjoint([_UNIT, _OBJECT_STREAM]):
      return 1.0
    try:
      unit = float(_entry(self._reader.pages[index], "/UserUnit") or 1)
    except Exception:  # PDFium opens files that pypdf cannot.
      return 1.0
    return unit if 0 < unit <= 75_000 else 1.0

  def mask_sizes(self, index: int) -> dict[Size, Size] | None:
    """For the size of each masked image of a page, that of its mask. None if that is unknown."""
    if _MASK not in self._signs:
      return {}
    sizes: dict[Size, Size] = {}
    try:
      for image, mask in _masked(self._reader.pages[index], set()):
        sizes[image] = max(mask, sizes.get(image, mask))
    except Exception:  # PDFium opens files that pypdf cannot.
      return None
    return sizes

  @functools.cached_property
  def _signs(self) -> set[re.Pattern[bytes]]:
    self._file.seek(0)
    found: set[re.Pattern[bytes]] = set()
    tail = b""
    while block := self._file.read(_BLOCK):
      missing = {_MASK, _UNIT, _OBJECT_STREAM} - found
      found |= {sign for sign in missing if sign.search(block) or sign.search(tail + block[:64])}
      tail = block[-64:]
    return found

  @functools.cached_property
  def _reader(self) -> Any:
    import pypdf

    logging.getLogger("pypdf").addHandler(logging.NullHandler())
    return pypdf.PdfReader(self._file)


def _masked(owner: Any, seen: set[int]) -> Iterator[tuple[Size, Size]]:
  """Goes through a page or form. Parts that it lists but never draws are left out."""
  resources = _entry(owner, "/Resources") or {}
  parts = _entry(resources, "/XObject") or {}
  content = owner if hasattr(owner, "get_data") else owner.get_contents()
  drawn = set(re.findall(rb"(/[^\s/]+)\s+Do", content.get_data() if content is not None else b""))
  for name in parts:
    if name.encode() not in drawn and re.fullmatch(r"/[\w.-]+", name, re.A):
      continue
    part = parts[name]
    if _entry(part, "/Subtype") == "/Form" and id(part) not in seen:
      seen.add(id(part))
      yield from _masked(part, seen)
    for mask in (_entry(part, "/SMask"), _entry(part, "/Mask")):
      if isinstance(mask, dict):  # Not a range of colours.
        yield _size(part), _size(mask)


def _entry(dictionary: Any, key: str) -> Any:
  value = dictionary.get(key)
  return None if value is None else value.get_object()


def _size(image: Any) -> Size:
  return int(image["/Width"]), int(image["/Height"])
