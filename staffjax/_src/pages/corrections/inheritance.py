"""Lets corrections follow their picture when a scan is renamed, moved, copied or renumbered."""

import contextlib
import dataclasses
import pathlib
from collections.abc import Mapping

from staffjax._src.pages.corrections import saving, stored
from staffjax._src.pages.corrections.entries import Action, Input
from staffjax._src.system.errors import InputError

# A picture: its file's checksum with the page's number there, or the digest of its pixels.
Key = tuple[str, int | None] | str


@dataclasses.dataclass(frozen=True)
class Inheritance:
  """The pages of a local output folder whose corrections were made on each picture. It pickles."""

  out: pathlib.Path
  owners: Mapping[Key, set[str]]

  @classmethod
  def of(cls, out: pathlib.Path) -> "Inheritance":
    owners: dict[Key, set[str]] = {}
    for name in stored.corrected_names(out):
      for made_on, _ in _actions(out, name):
        for key in _keys(made_on):
          owners.setdefault(key, set()).add(name)
    return cls(out, owners)

  def inherit(self, name: str, picture: Key) -> bool:
    """Gives a page what was done to its picture under another name, and tells if there was any.

    Two copies of a picture that have been mended in different ways stay apart.
    """
    others = sorted(self.owners.get(picture, set()) - {name})
    if not others:
      return False
    own, *histories = (
      [pair for pair in _actions(self.out, page) if picture in _keys(pair[0])]
      for page in (name, *others)
    )
    known = {action.id for _, action in own}
    ahead = (pairs for pairs in histories if known < {action.id for _, action in pairs})
    if longest := max(ahead, key=len, default=None):
      saving.append(self.out, name, longest[-1][0], [action for _, action in longest])
    return bool(longest)


def _keys(made_on: Input) -> tuple[Key, Key]:
  return (made_on.sha256, made_on.page), made_on.pixels


def _actions(out: pathlib.Path, name: str) -> tuple[tuple[Input, Action], ...]:
  """Empty for a damaged file, which is named when its own page is opened."""
  with contextlib.suppress(InputError, OSError):
    return stored.read_corrections(saving.reader(out), name).actions
  return ()
