"""Finds the inputs of a run: local ones all at the start, and remote ones as it goes."""

import dataclasses
import os
import pathlib
from collections.abc import Iterable, Sequence

from staffjax._src.archive.inputs.folders import walk
from staffjax._src.archive.inputs.sources import Source
from staffjax._src.archive.naming import Namer
from staffjax._src.archive.stores.opening import open_store
from staffjax._src.archive.stores.store import Store
from staffjax._src.io import formats
from staffjax._src.io.names import printable
from staffjax._src.remote import addresses
from staffjax._src.remote.buckets import connect
from staffjax._src.system.errors import UsageError


@dataclasses.dataclass(frozen=True, kw_only=True)
class Archive:
  """What to read and where to write.

  Attributes:
    inputs: All that were given, local ones as absolute paths.
    sources: The local files.
    remote: The inputs that are yet to be listed: buckets, URLs and saved IIIF manifests.
    passed_over: Local sidecars and other files of no pages.
  """

  inputs: Sequence[str]
  sources: Sequence[Source]
  remote: Sequence[str] = ()
  out: Store
  passed_over: int = 0


def find_archive(inputs: Iterable[str | os.PathLike[str]], out: str | os.PathLike[str]) -> Archive:
  """Walks the folders among `inputs`. Files that are named outright are always taken."""
  given = list(dict.fromkeys(os.fspath(path) for path in inputs))
  store = open_store(out, given)
  if store.folder and store.folder.exists() and not store.folder.is_dir():
    raise UsageError(f"{printable(out)}: it is a file. Give a folder for the outputs.")
  remote = [text for text in given if addresses.is_remote(text) or _is_saved_manifest(text)]
  for address in filter(addresses.is_remote, remote):
    _check_address(address, store)
  not_local = set(remote)
  roots = [pathlib.Path(text) for text in given if text not in not_local]
  sources, passed_over = _local_sources(roots, store.folder)
  if not sources and not remote:
    raise no_pages(given)
  whole = [
    addresses.without_password(text).rstrip("/")
    if addresses.is_remote(text)
    else _absolute(pathlib.Path(text))
    for text in given
  ]
  return Archive(inputs=whole, sources=sources, remote=remote, out=store, passed_over=passed_over)


def no_pages(inputs: Iterable[str]) -> UsageError:
  named = ", ".join(printable(addresses.without_password(text)) for text in inputs)
  return UsageError(f"{named}: no pages here. staffjax reads {formats.NAMES}.")


def _is_saved_manifest(path: str) -> bool:
  if not path.lower().endswith((".json", ".jsonld")) or not os.path.isfile(path):  # noqa: PTH113
    return False
  try:
    with pathlib.Path(path).open("rb") as file:
      return formats.is_json(file.read(formats.HEAD_BYTES))
  except OSError:
    return False


def _check_address(address: str, store: Store) -> None:
  if addresses.is_bucket(address):
    if address.rstrip("/") == store.address:
      raise _both_ways(store.address)
    connect.check_address(address)
  elif not addresses.is_web(address):
    raise UsageError(
      f"{printable(addresses.without_password(address))}: staffjax cannot read such an address. "
      "Give a path, or an address with http, https, s3 or gs."
    )


def _both_ways(folder: str) -> UsageError:
  return UsageError(
    f"{printable(folder)}: it is both an input and the output folder, so a second run would "
    f"take the outputs for pages. Give them their own, such as {printable(folder)}/out."
  )


def _local_sources(roots: list[pathlib.Path], out: pathlib.Path | None) -> tuple[list[Source], int]:
  found: dict[str, tuple[str, str]] = {}
  passed_over = 0
  for root in roots:
    if not os.path.isdir(root):  # noqa: PTH112 - Path.is_dir raises where it may not look.
      found.setdefault(_absolute(root), (str(root), root.name))
      continue
    if out and out.exists() and out.samefile(root):
      raise _both_ways(str(root))
    for path, wanted in walk(root, out):
      if wanted:
        found.setdefault(_absolute(path), (str(path), path.relative_to(root).as_posix()))
      passed_over += not wanted
  names = [name for _, name in found.values()]
  if len(set(names)) < len(names):  # Two volumes, each with a 001.tif: keep their folders.
    common = os.path.commonpath(list(found))
    names = [pathlib.Path(path).relative_to(common).as_posix() for path in found]
  pairs = zip(found.values(), Namer().names(names), strict=True)
  return [Source(path, name) for (path, _), name in pairs], passed_over


def _absolute(path: pathlib.Path) -> str:
  # Links stay as they are; only after ".." would the path's text lead somewhere else.
  return str(path.parent.resolve() / path.name if ".." in path.parts else path.absolute())
