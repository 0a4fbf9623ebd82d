"""One commit of a repository, of which only the listing and the wanted files are fetched.

Nothing is checked out, so no name, link, hook or filter of the repository touches the disk.
"""

import os
import pathlib
import shutil
import subprocess
from collections.abc import Iterable

from staffjax._src.data.datasets.public.catalogue import Source
from staffjax._src.system.errors import InputError, UsageError

_SETTINGS = (
  "fetch.negotiationAlgorithm=noop",
  "gc.auto=0",
  "maintenance.auto=false",
  # A stalled transfer fails after a minute.
  "http.lowSpeedLimit=100",
  "http.lowSpeedTime=60",
)
_FETCH = ("fetch", "--quiet", "--no-tags", "--no-write-fetch-head", "--filter=blob:none")
_TIP = "refs/snapshot"


class GitError(InputError):
  """A repository cannot be fetched."""


class Snapshot:
  """The files of a source, kept under `cache` so that a later run need not fetch them again.

  Attributes:
    pinned: False if the pinned commit is gone, and this is the newest one.
    blobs: Git's name for the content of each path.
  """

  def __init__(self, source: Source, cache: pathlib.Path) -> None:
    self._source = source
    folder = cache / source.repository
    try:
      self._folder, self.pinned = self._open(folder, source.commit), True
    except GitError as error:
      # Histories get rewritten. The digests will show whether the files are still the same.
      shutil.rmtree(folder / "HEAD", ignore_errors=True)
      try:
        self._folder, self.pinned = self._open(folder, "HEAD"), False
      except GitError:
        raise error from None
    rows = self._git(self._folder, "ls-tree", "-r", "-z", _TIP).split(b"\0")[:-1]
    listing = (row.decode(errors="replace").split("\t", 1) for row in rows)
    self.blobs = {path: about.split()[2] for about, path in listing if " blob " in about}
    objects = self._git(self._folder, "rev-list", "--objects", "--missing=print", _TIP)
    self._missing = {row[1:].decode() for row in objects.splitlines() if row.startswith(b"?")}

  def fetch(self, paths: Iterable[str]) -> None:
    """Gets the files that are not here yet, in one request."""
    if wanted := {self.blobs[path] for path in paths} & self._missing:
      self._git(self._folder, *_FETCH, "--stdin", "origin", given="\n".join(wanted) + "\n")
      self._missing -= wanted

  def read(self, path: str) -> bytes:
    self.fetch([path])
    return self._git(self._folder, "cat-file", "blob", self.blobs[path])

  def _open(self, parent: pathlib.Path, commit: str) -> pathlib.Path:
    folder = parent / commit
    if not folder.is_dir():
      # It gets its name once whole, so a killed run leaves no lock in the next one's way.
      partial = parent / f"{commit}.partial"
      shutil.rmtree(partial, ignore_errors=True)
      partial.mkdir(parents=True)
      self._git(partial, "init", "--quiet", "--bare", "--template=", "--object-format=sha1")
      self._git(partial, "remote", "add", "origin", self._source.url)
      self._git(partial, *_FETCH, "--depth=1", "origin", f"{commit}:{_TIP}")
      partial.rename(folder)
    return folder

  def _git(self, folder: pathlib.Path, *arguments: str, given: str = "") -> bytes:
    settings = [word for setting in _SETTINGS for word in ("-c", setting)]
    try:
      done = subprocess.run(
        ["git", f"--git-dir={folder}", *settings, *arguments],
        input=given.encode(),
        capture_output=True,
        # GitHub asks for a password when a repository is gone.
        env=os.environ | {"GIT_TERMINAL_PROMPT": "0"},
        check=False,
      )
    except FileNotFoundError as error:
      raise UsageError("git is not installed. Install git 2.29 or later.") from error
    if done.returncode:
      said = done.stderr.decode(errors="replace").strip().splitlines() or ["no reason given"]
      cause = next((line for line in said if line.startswith(("fatal", "error"))), said[0])
      raise GitError(
        f"{self._source}: git {arguments[0]} failed ({cause}). Check the connection, and that git "
        "is 2.29 or later, then run the same command again."
      )
    return done.stdout
