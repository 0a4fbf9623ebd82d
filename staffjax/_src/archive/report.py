"""A static HTML report of a run: failures first, then pages by doubt."""

import concurrent.futures
import os
import pathlib
import secrets
import urllib.parse
from collections.abc import Callable
from typing import Any

import jinja2

from staffjax._src.archive.manifest import History, Record
from staffjax._src.archive.previews import PICTURE_KINDS, Previews
from staffjax._src.io.names import printable
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import write_text
from staffjax._src.system.machine import usable_cores

_BROWSERS_SHOW = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".bmp", ".avif")
_MOST_THREADS = 8  # Each holds a whole page.


def write_report(
  out: pathlib.Path,
  *,
  previews: int = 1000,
  watch: Callable[[int, int], None] = lambda done, total: None,
) -> pathlib.Path:
  """Writes `out/report.html` from the manifests in `out`.

  Args:
    previews: How many of the most doubtful pages get pictures of their own. The others show their
      input and output files as they are.
    watch: Told how many of those pages are ready, and their number.
  """
  records = list(History(out).current())
  if not records:
    raise UsageError(
      f"{printable(out)}: no manifest of a run here. Give the --out folder of staffjax remove."
    )
  done = [record for record in records if record["status"] != "failed"]
  done.sort(key=lambda record: (-record["doubt"], record["name"]))
  failures = sorted(r["error"] for r in records if r["status"] != "done" and not _is_settled(r))

  pictures = Previews(out)
  pages = [_describe(record, out) for record in done]
  chosen = min(previews, len(done))
  with concurrent.futures.ThreadPoolExecutor(min(usable_cores(), _MOST_THREADS)) as pool:
    for index, made in enumerate(pool.map(lambda r: _preview(r, pictures), done[:chosen])):
      pages[index].update(made)
      watch(index + 1, chosen)

  templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
  templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
  path = out / "report.html"
  html = templates.get_template("report.html").render(
    title=printable(out.resolve().name),
    methods=sorted({printable(record["method"]) for record in records}),
    without_staves=sum(not record["staves"] for record in done),
    failures=[printable(failure) for failure in failures],
    pages=pages,
    nonce=secrets.token_urlsafe(),
  )
  write_text(path, html)
  pictures.drop_unused()
  return path


def _is_settled(record: Record) -> bool:
  """Whether a bad file has been deleted, or a closed folder opened. No later line says so."""
  path = pathlib.Path(record["source"]["path"])
  if os.access(path, os.R_OK | os.X_OK) and path.is_dir():
    return True
  return os.path.lexists(path.parent) and not os.path.lexists(path)


def _describe(record: Record, out: pathlib.Path) -> dict[str, Any]:
  source, outputs = record["source"]["path"], record["outputs"]
  shown = source.lower().endswith(_BROWSERS_SHOW)
  after = {kind: _url(outputs[kind][0]["path"]) for kind in PICTURE_KINDS if kind in outputs}
  before = _url(os.path.relpath(source, out.resolve())) if shown else None
  return {
    "name": printable(record["name"]),
    "source": printable(source),
    "doubt": record["doubt"],
    "staves": record["staves"],
    "size": [record["width"], record["height"]],
    "after": after,
    "before": before,
    "thumbnail": next(iter(after.values()), before),
  }


def _preview(record: Record, pictures: Previews) -> dict[str, str | None]:
  before = pictures.before(record)
  outputs = [record["outputs"][kind][0] for kind in PICTURE_KINDS if kind in record["outputs"]]
  thumbnail = None
  if outputs:
    thumbnail = pictures.thumbnail(outputs[0]["path"], outputs[0]["sha256"])
  elif before:
    thumbnail = pictures.thumbnail(before, before)
  return {"before": before, "thumbnail": thumbnail}


def _url(path: str) -> str:
  return urllib.parse.quote(os.fsencode(path.replace(os.sep, "/")))
