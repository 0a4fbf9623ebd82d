"""The web application: one static page, and the JSON requests that it makes."""

import mimetypes
import shlex
from typing import Any, TypeVar

import flask
import msgspec
from werkzeug.exceptions import HTTPException

from staffjax._src.apps.review import messages
from staffjax._src.apps.review.learning import Learning
from staffjax._src.apps.review.messages import RequestError
from staffjax._src.apps.review.problems import explain
from staffjax._src.apps.review.workspace import Workspace
from staffjax._src.apps.run_folder.dials import Dials
from staffjax._src.pages.io.names import printable

_T = TypeVar("_T")


def create_app(workspace: Workspace, learning: Learning) -> flask.Flask:
  mimetypes.add_type("text/javascript", ".js")  # The registry of Windows may say otherwise.
  app = flask.Flask(__name__)
  app.config["MAX_CONTENT_LENGTH"] = messages.MOST_BYTES

  def offered(method: str) -> str:
    own = workspace.done_record(_page())["method"]  # It may be the path of the user's model.
    if method not in (*workspace.methods(), own):
      raise RequestError(400, "No such method is on offer.")
    return method

  @app.get("/")
  def index() -> flask.Response:
    return app.send_static_file("index.html")

  @app.get("/api/status")
  def status() -> dict[str, Any]:
    # A browser keeps its unsaved edits by port, so they reach only a server on the same one.
    port = flask.request.environ["SERVER_PORT"]
    command = shlex.join(["staffjax", "review", str(workspace.folder.path), f"--port={port}"])
    return workspace.status(_page()) | {"learning": learning.state(), "command": printable(command)}

  @app.get("/api/pages")
  def pages() -> dict[str, Any]:
    rows = _query(messages.Rows)
    return workspace.listing.rows(_query(messages.Query), rows.start, rows.count)

  @app.get("/api/neighbours")
  def neighbours() -> dict[str, Any]:
    return workspace.listing.neighbours(_query(messages.Query), _page())

  @app.get("/api/page")
  def page() -> dict[str, Any]:
    return workspace.about(_page())

  @app.get("/api/picture")
  def picture() -> flask.Response:
    content, kind = workspace.editor.picture(workspace.done_record(_page()))
    return flask.Response(content, mimetype=kind)

  @app.get("/api/labels")
  def labels() -> dict[str, Any]:
    record = workspace.done_record(_page())
    method, uncorrected = flask.request.args.get("method"), "uncorrected" in flask.request.args
    if method or uncorrected:
      method = method and offered(method)
      return workspace.editor.trial(record, method, _query(Dials), corrected=not uncorrected)
    return workspace.editor.state(record)

  @app.get("/api/choices")
  def choices() -> dict[str, Any]:
    return workspace.editor.choices(workspace.done_record(_page()))

  @app.post("/api/edit")
  def edit() -> dict[str, Any]:
    request = _body(messages.EditRequest)
    if isinstance(request.action, messages.Adopt):
      offered(request.action.method)
    workspace.refresh()
    return workspace.editor.edit(workspace.done_record(_page()), request)

  @app.post("/api/learn")
  def learn() -> dict[str, Any]:
    learning.ask(_body(messages.LearnRequest))
    return learning.state()

  @app.errorhandler(Exception)
  def refuse(error: Exception) -> tuple[dict[str, str], int]:
    if not isinstance(error, HTTPException):
      status, message = explain(error)
    elif error.code == 413:
      status, message = 413, "The request is too large. Make it in smaller parts."
    else:
      status, message = error.code or 400, f"{error.name}."
    return {"error": message}, status

  @app.after_request
  def never_cache(response: flask.Response) -> flask.Response:
    response.headers["Cache-Control"] = "no-store"
    return response

  return app


def _page() -> str:
  return messages.name_of(flask.request.args.get("page", ""))


def _query(kind: type[_T]) -> _T:
  return msgspec.convert(flask.request.args.to_dict(), kind, strict=False)


def _body(kind: type[_T]) -> _T:
  if not flask.request.is_json:
    raise RequestError(415, "The request must be JSON.")
  return msgspec.json.decode(flask.request.get_data(), type=kind)
