"""What an address is, and where a document from the internet may send staffjax."""

import ipaddress
import re
from collections.abc import Iterable

# Networks whose last 32 bits are an IPv4 address: mapped, compatible and translated.
_WRAPPERS = [ipaddress.IPv6Network(net) for net in ("::ffff:0:0/96", "::/96", "64:ff9b::/96")]


def is_web(address: str) -> bool:
  return address.lower().startswith(("http://", "https://"))


def is_bucket(address: str) -> bool:
  return address.startswith(("s3://", "gs://"))


def is_remote(address: str) -> bool:
  """Whether it begins with a scheme, known or not."""
  return bool(re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", address))


def without_password(address: str) -> str:
  """For messages and records."""
  return re.sub(r"^(\w+://)[^/?#]*@", r"\1", address)


def is_public(ip: str) -> bool:
  address = ipaddress.ip_address(ip.partition("%")[0])
  if isinstance(address, ipaddress.IPv6Address):
    if any(address in network for network in _WRAPPERS):
      return is_public(str(ipaddress.IPv4Address(int(address) & 0xFFFFFFFF)))
    if address.sixtofour:
      return is_public(str(address.sixtofour))
    if address.is_site_local or address.is_reserved:
      return False
  return address.is_global and not address.is_multicast


def refusal(url: str, ips: Iterable[str], *, public_only: bool) -> str | None:
  """Why `url`, whose host has the addresses `ips`, may not be fetched. None if it may.

  Args:
    public_only: A public host named it, in a document or a redirect, or led to one that did.
  """
  if not is_web(url):
    return "it is not an http or https address"
  if public_only and not all(map(is_public, ips)):
    return "it is a private address, and a public host named it"
  return None
