"""Sessions of `requests` that follow no redirect, obey deadlines, and can keep to public hosts."""

import socket
import threading
from collections.abc import Callable, Iterator
from typing import Any

import requests

from staffjax._src.apps.remote import addresses
from staffjax._src.apps.remote.deadlines import watched
from staffjax._src.apps.remote.pacing import CONNECTIONS_A_HOST
from staffjax._src.system.version import VERSION


class PrivatePeerError(Exception):
  """A connection has reached a private address. Nothing was sent on it."""


class Session(requests.Session):
  def __init__(self, *, public_only: bool) -> None:
    super().__init__()
    self.headers["User-Agent"] = f"staffjax/{VERSION} (staff line removal)"
    adapter = _Adapter(public_only)
    for scheme in ("http://", "https://"):
      self.mount(scheme, adapter)

  def resolve_redirects(self, *arguments: Any, **options: Any) -> Iterator[Any]:  # type: ignore[override]
    """Even when told not to follow one, `requests` would read a redirect's body, of any size."""
    return iter(())


class _Adapter(requests.adapters.HTTPAdapter):
  def __init__(self, public_only: bool) -> None:
    super().__init__(pool_maxsize=CONNECTIONS_A_HOST)
    self._adding_proxy = threading.Lock()
    _extend_pools(self.poolmanager, watched)
    if public_only:
      # A name may lead elsewhere now than when it was checked. Proxies have pools of their own.
      _extend_pools(self.poolmanager, _public_only)

  def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
    with self._adding_proxy:
      if proxy not in self.proxy_manager:
        _extend_pools(super().proxy_manager_for(proxy, **options), watched)
      return self.proxy_manager[proxy]


def _extend_pools(manager: Any, extend: Callable[[Any], Any]) -> None:
  pools = manager.pool_classes_by_scheme
  manager.pool_classes_by_scheme = {scheme: extend(pool) for scheme, pool in pools.items()}


def _public_only(pool: Any) -> Any:
  class Connection(pool.ConnectionCls):
    def _new_conn(self) -> socket.socket:
      connection = super()._new_conn()
      if reason := addresses.refusal("http://", connection.getpeername()[:1], public_only=True):
        connection.close()
        raise PrivatePeerError(reason)
      return connection

  return type(pool.__name__, (pool,), {"ConnectionCls": Connection})
