"""Finds the inputs of a run: local ones all at the start, and remote ones as it goes."""

import dataclasses
import os
import pathlib
from collections.abc import Iterable, Sequence

from staffjax._src.apps.archive.inputs.folders import is_unlisted, walk
from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.apps.archive.naming import Namer
from staffjax._src.apps.archive.stores.opening import open_store
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.apps.remote import addresses
from staffjax._src.apps.remote.buckets import connect
from staffjax._src.pages.io import formats
from staffjax._src.pages.io.names import printable
from staffjax._src.system import arguments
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
  remote = [text for text in given if needs_listing(text)]
  for address in remote:
    if addresses.is_bucket(address) and address.rstrip("/") == store.address:
      raise _both_ways(store.address)
    check_address(address)
  not_local = set(remote)
  local = [text for text in given if text not in not_local]
  found, passed_over = local_sources(local, store.folder, Namer())
  sources = list({source.name: source for some in found.values() for source in some}.values())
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


def checked_path(given: object) -> str:
  return arguments.path("an input", given, "a file, a folder or an address")


def needs_listing(text: str) -> bool:
  """Whether an input is an address or a saved IIIF manifest, and no file or folder of pages."""
  return addresses.is_remote(text) or _is_saved_manifest(text)


def _is_saved_manifest(path: str) -> bool:
  if not path.lower().endswith((".json", ".jsonld")) or not os.path.isfile(path):  # noqa: PTH113
    return False
  try:
    with pathlib.Path(path).open("rb") as file:
      return formats.is_json(file.read(formats.HEAD_BYTES))
  except OSError:
    return False


def check_address(address: str) -> None:
  if addresses.is_bucket(address):
    connect.check_address(address)
  elif addresses.is_remote(address) and not addresses.is_web(address):
    raise UsageError(
      f"{printable(addresses.without_password(address))}: staffjax cannot read such an address. "
      "Give a path, or an address with http, https, s3 or gs."
    )


def _both_ways(folder: str) -> UsageError:
  return UsageError(
    f"{printable(folder)}: it is both an input and the output folder, so a second run would "
    f"take the outputs for pages. Give them their own, such as {printable(folder)}/out."
  )


def local_sources(
  paths: Sequence[str], out: pathlib.Path | None, namer: Namer
) -> tuple[dict[str, list[Source]], int]:
  """The files of each path, named together, and the number of other files."""
  found: dict[str, tuple[str, str]] = {}
  places: dict[str, list[str]] = {}
  passed_over = 0
  for text in dict.fromkeys(paths):
    root = pathlib.Path(text)
    files = [(root, root.name)]
    if os.path.isdir(root):  # noqa: PTH112 - Path.is_dir raises where it may not look.
      if out and out.exists() and out.samefile(root):
        raise _both_ways(str(root))
      seen = list(walk(root, out))
      files = [(path, path.relative_to(root).as_posix()) for path, wanted in seen if wanted]
      passed_over += len(seen) - len(files)
    places[text] = [_absolute(path) for path, _ in files]
    for place, (path, name) in zip(places[text], files, strict=True):
      found.setdefault(place, (str(path), name))
  names = [name for _, name in found.values()]
  if len(set(names)) < len(names):  # Two volumes, each with a 001.tif: keep their folders.
    common = os.path.commonpath(list(found))
    names = [pathlib.Path(path).relative_to(common).as_posix() for path in found]
  named = zip(found.items(), namer.names(names), strict=True)
  sources = {
    place: Source(path, name, unlisted=is_unlisted(path)) for (place, (path, _)), name in named
  }
  return {text: [sources[place] for place in some] for text, some in places.items()}, passed_over


def _absolute(path: pathlib.Path) -> str:
  # Links stay as they are; only after ".." would the path's text lead somewhere else.
  return str(path.parent.resolve() / path.name if ".." in path.parts else path.absolute())
