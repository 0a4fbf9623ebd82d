"""Sessions of `requests` that follow no redirect, and that can be kept to public addresses."""

import socket
from collections.abc import Iterator
from typing import Any

import requests
import urllib3

import staffjax
from staffjax._src.remote import addresses

CONNECTIONS_A_HOST = 4


class PrivatePeerError(Exception):
  """A connection has reached a private address. Nothing was sent on it."""


class Session(requests.Session):
  def __init__(self, *, public_only: bool) -> None:
    super().__init__()
    self.headers["User-Agent"] = f"staffjax/{staffjax.__version__} (staff line removal)"
    adapter = requests.adapters.HTTPAdapter(pool_maxsize=CONNECTIONS_A_HOST)
    if public_only:
      # A name may lead elsewhere now than when it was checked. Proxies have pools of their own.
      adapter.poolmanager.pool_classes_by_scheme = {
        "http": _public_only(urllib3.HTTPConnectionPool),
        "https": _public_only(urllib3.HTTPSConnectionPool),
      }
    for scheme in ("http://", "https://"):
      self.mount(scheme, adapter)

  def resolve_redirects(self, *arguments: Any, **options: Any) -> Iterator[Any]:  # type: ignore[override]
    """Even when told not to follow one, `requests` would read a redirect's body, of any size."""
    return iter(())


def _public_only(pool: Any) -> Any:
  class Connection(pool.ConnectionCls):
    def _new_conn(self) -> socket.socket:
      connection = super()._new_conn()
      if reason := addresses.refusal("http://", connection.getpeername()[:1], public_only=True):
        connection.close()
        raise PrivatePeerError(reason)
      return connection

  return type(pool.__name__, (pool,), {"ConnectionCls": Connection})
