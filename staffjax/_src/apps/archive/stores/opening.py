"""Picks the store for an address."""

import os
import pathlib
from collections.abc import Iterable

from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.apps.remote import addresses
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import UsageError


def open_store(out: str | os.PathLike[str], inputs: Iterable[str] = ()) -> Store:
  """Touches nothing yet. Files among `inputs` are never replaced."""
  address = os.fspath(out)
  if addresses.is_bucket(address):
    from staffjax._src.apps.archive.stores.bucket import BucketStore

    return BucketStore(address, frozenset(inputs))
  if addresses.is_remote(address):
    raise UsageError(f"{printable(address)}: outputs go to a folder, or to s3:// or gs://.")
  from staffjax._src.apps.archive.stores.folder import FolderStore

  return FolderStore(pathlib.Path(address))
