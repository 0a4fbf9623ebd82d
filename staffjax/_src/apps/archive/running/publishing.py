"""Writes a result into an output folder, and describes it in the page's record."""

import dataclasses
import functools
import itertools
import os
import pathlib
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from staffjax._src.apps.archive.manifest import Record, run_of
from staffjax._src.apps.archive.stamps import Stamp
from staffjax._src.apps.archive.stores.store import Store
from staffjax._src.pages.io.outputs import NUMBERED, Options, numbered, write_outputs
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.straightening.strip import StripSettings
from staffjax._src.system.errors import InputError

if TYPE_CHECKING:
  from staffjax._src.pages.corrections.stored import Edits

# The kinds that depend on how strips are cut.
WITH_STRIPS = frozenset({"strips", "staves"})


def publish(
  result: MethodResult,
  record: Record,
  out: Store,
  *,
  kinds: Collection[str],
  options: Options,
  staging: pathlib.Path,
  earlier: Record | None = None,
  protected: frozenset[str] = frozenset(),
) -> list[InputError]:
  """Writes `kinds` under the record's name, and brings the record up to date.

  Its "outputs" of other kinds are taken to be valid. What else `earlier` left is named as stale.

  Args:
    staging: A local folder for unfinished files, on the drive of `out` if that is a folder.
    protected: Real paths and addresses that must be neither replaced nor deleted.

  Returns:
    An error for each kind that cannot express the page. The others are written.
  """
  _describe(result, record)
  refusals: list[InputError] = []
  write = functools.partial(
    write_outputs,
    result,
    kinds=kinds,
    staging=staging,
    inputs=protected,
    on_refusal=refusals.append,
    options=options,
  )
  written = out.publish(record["name"], write, staging)
  drop_surplus(out, record["name"], written, options, _files_of(earlier), protected)
  kept = {kind: files for kind, files in record.get("outputs", {}).items() if kind not in kinds}
  record["outputs"] = kept | written
  if not WITH_STRIPS.isdisjoint(written):
    record["strips"] = dataclasses.asdict(options.strips)
  elif earlier and "strips" in earlier and not WITH_STRIPS.isdisjoint(kept):
    record["strips"] = earlier["strips"]
  before = earlier.get("strip_digits", 1) if earlier else 1
  digits = options.strip_digits if "strips" in written else before
  record.pop("strip_digits", None)
  if digits > 1 and "strips" in record["outputs"]:
    record["strip_digits"] = digits
  name_stale(record, earlier, out)
  return refusals


def describe_edits(record: Record, edits: "Edits") -> None:
  """Says whether the page is checked or mended, and which method its labels stem from."""
  method, model = record["method"], record["model"] = run_of(record)
  record.pop("run", None)
  record.pop("checked", None)
  record.pop("mended", None)
  if edits.check:
    record["checked"] = True
  if edits.mends:
    record["mended"] = True
  start = edits.snapshot
  if start and (start.model not in ("", model) or start.method != method):
    record["run"] = {"method": method, "model": model}
    record["method"], record["model"] = start.method, start.model


def options_of(record: Record, *, own_image: bool) -> Options:
  """The options that a record's outputs were written with."""
  return Options(
    strips=StripSettings(**record.get("strips", {})),
    strip_digits=record.get("strip_digits", 1),
    own_image=own_image,
  )


def name_stale(record: Record, earlier: Record | None, out: Store) -> None:
  """Lists the files of earlier runs that are still there, but not among the record's outputs."""
  stale = {
    kind: paths
    for kind, paths in _files_of(earlier).items()
    if kind not in record.get("outputs", {}) and any_left(paths, out)
  }
  record.pop("stale", None)
  if stale:
    record["stale"] = stale


def any_left(paths: Iterable[str], out: Store) -> bool:
  return any(out.has(f"{path}/zarr.json" if path.endswith(".zarr") else path) for path in paths)


def drop_surplus(
  out: Store,
  name: str,
  written: dict[str, list[Stamp]],
  options: Options,
  known: dict[str, list[str]],
  protected: frozenset[str] = frozenset(),
) -> None:
  """Deletes the files that a kind had before, beyond those that it has now."""
  for kind, files in written.items():
    found = [*known.get(kind, ())]
    if kind in NUMBERED:  # After a kill, the manifest lacks some.
      further = (name + numbered(kind, n, options) for n in itertools.count(len(files)))
      found += itertools.takewhile(out.has, further)
    kept = {file["path"] for file in files}
    for path in dict.fromkeys(reversed(found)):  # From the last, so that a kill leaves no gap.
      ours = path.startswith(f"{name}.{kind}.") and "/" not in path[len(name) :]
      if ours and path not in kept:
        place = f"{out.address}/{path}"
        if protected.isdisjoint([place, os.path.realpath(place)]):
          out.delete(path)


def _describe(result: MethodResult, record: Record) -> None:
  record["height"], record["width"] = result.labels.shape
  # A result that the review has restored from its outputs knows no outline.
  if result._outline is not None or "outline" not in record:
    record["outline"] = result.outline.tolist()
  if cut := result._page.cut:
    record["cut"] = {"page": cut.page, "origin": [*result.origin], "region": cut.region.tolist()}
  found = result._assessed
  record["staves"], record["doubt"] = len(result.staves), round(found.score, 4)
  record["places"] = [{"box": list(place.box), "reason": place.reason} for place in found.places]
  record.pop("doubt_reason", None)
  record.pop("doubt_place", None)
  if found.reason and found.places:
    record["doubt_reason"], record["doubt_place"] = found.reason, list(found.places[0].box)


def _files_of(record: Record | None) -> dict[str, list[str]]:
  if not record:
    return {}
  outputs = record.get("outputs", {})
  return record.get("stale", {}) | {kind: [f["path"] for f in outputs[kind]] for kind in outputs}
