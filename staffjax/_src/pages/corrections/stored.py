"""Reads a page's corrections file, and works out which of its edits are in force."""

import dataclasses
import errno
import hashlib
import json
import os
import pathlib
from collections.abc import Callable, Iterable, Iterator

import msgspec

from staffjax._src.pages.corrections import entries
from staffjax._src.pages.corrections.entries import Action, Edit, Input
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import InputError

FOLDER = "corrections"
SUFFIX = ".jsonl"
PICTURES = f"{FOLDER}/pictures"
_NO_SUCH_FILE = {errno.ENOTDIR, errno.ENAMETOOLONG, errno.EILSEQ, errno.EINVAL}

# Gives the content of a file of the output folder, by its name there.
Read = Callable[[str], bytes]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Edits:
  """The state that a page's actions lead to.

  Attributes:
    done: The edits in force, oldest first.
    undone: Those that can be redone, the next one last.
    set_aside: How many edits are in force on other versions of the input.
  """

  done: tuple[Edit, ...] = ()
  undone: tuple[Edit, ...] = ()
  set_aside: int = 0

  @property
  def check(self) -> entries.Check | None:
    marks = [edit for edit in self.done if isinstance(edit, entries.Check | entries.Uncheck)]
    return marks[-1] if marks and isinstance(marks[-1], entries.Check) else None

  @property
  def mends(self) -> int:
    """How many of the edits in force change the page."""
    kinds = entries.Paint | entries.Restaff | entries.Adopt
    return sum(
      isinstance(edit, kinds) or (isinstance(edit, entries.Decide) and edit.patch is not None)
      for edit in self.done
    )

  @property
  def snapshot(self) -> entries.Snapshot | None:
    """What stands in for the method's result: that of the last adoption or standing check."""
    check = self.check
    for edit in reversed(self.done):
      if isinstance(edit, entries.Adopt):
        return edit.snapshot
      if check and edit is check:
        return check.snapshot
    return None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Corrections:
  """The content of one page's file.

  Attributes:
    revision: Changes with every action. Empty if there is none.
    actions: Each with the version of the input that it was made on.
  """

  name: str
  read: Read
  revision: str = ""
  actions: tuple[tuple[Input, Action], ...] = ()

  def on(self, page: Input) -> Edits:
    """The edits that were made on this version of the input."""
    own = _replay(action for made_on, action in self.actions if made_on.is_same_page(page))
    others = _replay(action for made_on, action in self.actions if not made_on.is_same_page(page))
    return dataclasses.replace(own, set_aside=len(others.done))

  def input_from(self, sha256: str, page: int | None, width: int, height: int) -> Input | None:
    """The version that a manifest's record describes, found without reading the page."""
    wanted = sha256, page, width, height
    for made_on, _ in reversed(self.actions):
      if (made_on.sha256, made_on.page, made_on.width, made_on.height) == wanted:
        return made_on
    return None

  def picture(self, name: str) -> bytes:
    try:
      return self.read(f"{PICTURES}/{name}")
    except FileNotFoundError as error:
      raise InputError(
        f"{printable(file_name(self.name))}: it needs {PICTURES}/{name}, which is missing. "
        f"Restore it, and always copy the whole {FOLDER} folder."
      ) from error


def file_name(name: str) -> str:
  return f"{FOLDER}/{name}{SUFFIX}"


def read_corrections(read: Read, name: str) -> Corrections:
  """The corrections of the page whose outputs have the stem `name`; empty if it has none.

  Raises:
    InputError: The file is damaged, or of a later version.
  """
  try:
    content = read(file_name(name))
  except OSError as error:
    if not isinstance(error, FileNotFoundError) and error.errno not in _NO_SUCH_FILE:
      raise
    content = b""
  return parse(content, name, read)


def parse(content: bytes, name: str, read: Read) -> Corrections:
  content = whole_lines(content)
  actions: dict[str, tuple[Input, Action]] = {}
  made_on = None
  for entry in _entries(content, printable(file_name(name))):
    if isinstance(entry, Input):
      made_on = entry
    elif made_on:
      actions.setdefault(entry.id, (made_on, entry))
    else:
      raise InputError(
        f"{printable(file_name(name))}: its first line, which names the input, is missing. "
        "Restore the file from a backup."
      )
  revision = hashlib.sha256(content).hexdigest()[:16] if actions else ""
  return Corrections(name=name, read=read, revision=revision, actions=tuple(actions.values()))


def whole_lines(content: bytes) -> bytes:
  """Without a last line that a kill cut short. Nobody was told that it had been saved."""
  end = content.rfind(b"\n") + 1
  try:
    json.loads(content[end:])
  except (ValueError, RecursionError):
    return content[:end]
  return content + b"\n"


def _entries(content: bytes, where: str) -> Iterator[Input | Action]:
  for number, line in enumerate(content.splitlines(), 1):
    if not line.strip():
      continue
    try:
      # The standard parser, because a path need not be valid Unicode.
      fields = json.loads(line)
      version = fields.get("staffjax_corrections", entries.VERSION)
      if version not in entries.VERSIONS_READ:
        raise InputError(
          f"{where}: its format version is {version!r}, but this staffjax reads "
          f"up to {entries.VERSION}. Upgrade staffjax."
        )
      yield msgspec.convert(fields, Input | Action)
    except (ValueError, AttributeError, RecursionError) as error:
      raise InputError(
        f"{where}: line {number} is damaged ({printable(str(error))}). Restore the file from a "
        "backup, or delete that line."
      ) from error


def _replay(actions: Iterable[Action]) -> Edits:
  made: dict[str, Edit] = {}
  cancelled: set[str] = set()
  undone: list[str] = []
  for action in actions:
    if isinstance(action, entries.Undo):
      if action.of in made and action.of not in cancelled:
        cancelled.add(action.of)
        undone.append(action.of)
    elif isinstance(action, entries.Redo):
      cancelled.discard(action.of)
      undone = [edit for edit in undone if edit != action.of]
    else:
      made[action.id], undone = action, []
  return Edits(
    done=tuple(edit for edit in made.values() if edit.id not in cancelled),
    undone=tuple(made[edit] for edit in undone),
  )


def corrected_names(out: pathlib.Path) -> Iterator[str]:
  """The pages of a local output folder that have a corrections file."""
  for top, _, files in os.walk(out / FOLDER):
    above = pathlib.Path(top).relative_to(out / FOLDER)
    yield from ((above / f.removesuffix(SUFFIX)).as_posix() for f in files if f.endswith(SUFFIX))
