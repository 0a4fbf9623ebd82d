"""A static HTML report of a run: failures first, then pages by doubt."""

import concurrent.futures
import contextlib
import dataclasses
import os
import pathlib
import secrets
import urllib.parse
from collections.abc import Callable
from typing import Any

import jinja2

from staffjax._src.archive.manifest import History, Record
from staffjax._src.archive.reporting.previews import PICTURE_KINDS, Previews
from staffjax._src.archive.running import shard_log
from staffjax._src.archive.stores.store import Store
from staffjax._src.doubt.places import REASONS
from staffjax._src.io.names import printable
from staffjax._src.remote import addresses
from staffjax._src.remote.buckets.connect import open_bucket
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.machine import usable_cores

_BROWSERS_SHOW = (".png", ".jpg", ".jpeg", ".gif", ".webp", ".bmp", ".avif")
_MOST_THREADS = 8  # Each holds a whole page.


@dataclasses.dataclass(frozen=True)
class Report:
  """`gaps` tell of the shards that are missing or unfinished."""

  address: str
  gaps: list[str]


def write_report(
  out: Store,
  *,
  previews: int = 1000,
  watch: Callable[[int, int], None] = lambda done, total: None,
) -> Report:
  """Writes `out/report.html` from the manifests in `out`.

  Args:
    previews: How many of the most doubtful pages get pictures of their own. The others show their
      input and output files as they are.
    watch: Told how many of those pages are ready, and their number.
  """
  records = list(History(out.manifests()).current())
  gaps = shard_log.gaps(out)
  if not records and not gaps:
    raise UsageError(
      f"{printable(out.address)}: no manifest of a run here. "
      "Give the --out folder of staffjax remove."
    )
  done = [record for record in records if record["status"] != "failed"]
  done.sort(key=lambda record: (-record["doubt"], record["name"]))
  failures = sorted(r["error"] for r in records if r["status"] != "done" and not _is_settled(r))

  pages = [_describe(record, out) for record in done]
  chosen = min(previews, len(done))
  with (
    contextlib.closing(Previews(out)) as pictures,
    concurrent.futures.ThreadPoolExecutor(min(usable_cores() + 2, _MOST_THREADS)) as pool,
  ):
    for index, made in enumerate(pool.map(lambda r: _preview(r, pictures), done[:chosen])):
      pages[index].update(made)
      watch(index + 1, chosen)

  templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
  templates.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
  html = templates.get_template("report.html").render(
    title=printable(out.folder.resolve().name if out.folder else out.address),
    gaps=gaps,
    methods=sorted({printable(record["method"]) for record in records}),
    without_staves=sum(not record["staves"] for record in done),
    failures=[printable(failure) for failure in failures],
    pages=pages,
    nonce=secrets.token_urlsafe(),
  )
  out.write("report.html", html.encode())
  pictures.drop_unused()
  return Report(f"{out.address}/report.html", gaps)


def _is_settled(record: Record) -> bool:
  """Whether a bad file has been deleted, or a closed folder opened. No later line says so."""
  address = record["source"]["path"]
  if "canvas" in record or addresses.is_remote(address):
    return "canvas" not in record and addresses.is_bucket(address) and _is_deleted(address)
  path = pathlib.Path(address)
  if os.access(path, os.R_OK | os.X_OK) and path.is_dir():
    return True
  return os.path.lexists(path.parent) and not os.path.lexists(path)


def _is_deleted(address: str) -> bool:
  try:
    bucket, key = open_bucket(address)
    bucket.entry(key)
  except (OSError, StaffjaxError) as error:
    return isinstance(error, FileNotFoundError)
  return False


def _describe(record: Record, out: Store) -> dict[str, Any]:
  source, outputs = record["source"]["path"], record["outputs"]
  after = {kind: _url(outputs[kind][0]["path"]) for kind in PICTURE_KINDS if kind in outputs}
  before = None
  if out.folder and source.lower().endswith(_BROWSERS_SHOW) and not addresses.is_remote(source):
    before = _url(os.path.relpath(source, out.folder.resolve()))
  further: dict[str, Any] = {"note": printable(record["note"])} if "note" in record else {}
  if canvas := record.get("canvas"):
    further |= {"label": printable(canvas["label"]), "canvas": printable(canvas["address"])}
  if reason := record.get("doubt_reason"):  # A later staffjax may know more reasons.
    words = REASONS.get(reason, printable(reason))
    further |= {"reason": words, "place": record.get("doubt_place")}
  return further | {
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
