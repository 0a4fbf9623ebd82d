"""File names as they appear in messages."""

import dataclasses
import os
import pathlib
import re

# Control characters, line separators, and the surrogates that stand for undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


@dataclasses.dataclass(frozen=True)
class Alias:
  """What a downloaded copy goes by: its address in messages, and `name` as its file name."""

  address: str
  name: str

  def __fspath__(self) -> str:
    return self.address


Named = pathlib.Path | Alias


def printable(name: str | os.PathLike[str]) -> str:
  """The name on one line, safe for a terminal, UTF-8 and XML."""
  return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], os.fspath(name))


def page_place(path: os.PathLike[str], index: int, count: int) -> str:
  return printable(path) if count == 1 else f"{printable(path)}, page {index + 1}"
