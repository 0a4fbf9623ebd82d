"""The sizes of images' masks, which PDFium applies but does not tell."""

import functools
import logging
import re
from collections.abc import Iterator
from typing import Any, BinaryIO

Size = tuple[int, int]

# An image is a stream, and a stream's dictionary is never compressed or encrypted.
_MASK = re.compile(rb"Mask\s+\d+\s+\d+\s+R")
_BLOCK = 1 << 22


class Masks:
  """Shares `file` with PDFium, so it is used under the same lock."""

  def __init__(self, file: BinaryIO) -> None:
    self._file = file

  def sizes(self, index: int) -> dict[Size, Size] | None:
    """For the size of each masked image of a page, that of its mask. None if that is unknown."""
    if not self._any:
      return {}
    sizes: dict[Size, Size] = {}
    try:
      for image, mask in _masked(self._reader.pages[index], set()):
        sizes[image] = max(mask, sizes.get(image, mask))
    except Exception:  # PDFium opens files that pypdf cannot.
      return None
    return sizes

  @functools.cached_property
  def _any(self) -> bool:
    """Spares most files a second parser."""
    self._file.seek(0)
    tail = b""
    while block := self._file.read(_BLOCK):
      if _MASK.search(block) or _MASK.search(tail + block[:64]):
        return True
      tail = block[-64:]
    return False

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
