"""Keeps other web pages and other users of the machine away from the review."""

import json
import re
import secrets
from collections.abc import Iterable
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

# Any port, since an SSH tunnel may end at another one.
_LOOPBACK = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d{1,5})?", re.I)
_HEADERS = [
  ("Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'"),
  ("Cross-Origin-Opener-Policy", "same-origin"),
  ("Cross-Origin-Resource-Policy", "same-origin"),
  ("Referrer-Policy", "same-origin"),
  ("X-Content-Type-Options", "nosniff"),
]


def guarded(app: WSGIApplication, token: str) -> WSGIApplication:
  """Serves `app` under /TOKEN/, to this machine's own names and to its own pages alone.

  The token is in the path, because a cookie would be sent to every other port of this machine.
  """

  def guard(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    given, slash, rest = environ.get("PATH_INFO", "").removeprefix("/").partition("/")
    refusal = _refusal(environ, rest)
    if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
      refusal = "This is not the review's address. Open the one that staffjax review printed."
    if refusal and "text/html" in environ.get("HTTP_ACCEPT", ""):  # A person will read it.
      start_response("403 Forbidden", [("Content-Type", "text/plain; charset=utf-8"), *_HEADERS])
      return [refusal.encode()]
    if refusal:
      start_response("403 Forbidden", [("Content-Type", "application/json"), *_HEADERS])
      return [json.dumps({"error": refusal}).encode()]
    if not slash:
      start_response("308 Permanent Redirect", [("Location", f"/{token}/"), *_HEADERS])
      return []
    environ["SCRIPT_NAME"], environ["PATH_INFO"] = f"/{token}", f"/{rest}"
    return app(environ, lambda status, own, *more: start_response(status, own + _HEADERS, *more))

  return guard


def _refusal(environ: WSGIEnvironment, path: str) -> str:
  host = environ.get("HTTP_HOST", "")
  if not _LOOPBACK.fullmatch(host):
    return "The review answers only as localhost. From another machine, use an SSH tunnel."
  foreign = environ.get("HTTP_ORIGIN", f"http://{host}") != f"http://{host}"
  # A link from elsewhere may open the review itself, but nothing in it.
  embedded = path and environ.get("HTTP_SEC_FETCH_SITE", "none") not in ("none", "same-origin")
  return "Other web pages may not use the review." if foreign or embedded else ""
