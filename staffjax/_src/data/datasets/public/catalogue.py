"""Reads `lists/`, which says for every file of every set where it comes from.

A list is tab-separated. A row `@, repository, commit[, terms]` names the source of the rows below
it, which are `file, paths, conversion, digest[, likeness]`. The conversion is a name from
`conversions.py` and its options as `key=number`. It takes one file for each of the paths, which
are parted by ` | `. Where a detail of the source is not on record, a path is a pattern or an option
lists several numbers, and the digest tells which is meant.
"""

import dataclasses
import importlib.resources
from collections.abc import Mapping


@dataclasses.dataclass(frozen=True)
class Source:
  """One commit of a repository on GitHub. `terms` is given where they vary within a set."""

  repository: str
  commit: str
  terms: str = ""

  @property
  def url(self) -> str:
    return f"https://github.com/{self.repository}"

  def __str__(self) -> str:
    return f"{self.url} at {self.commit[:12]}"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Entry:
  """One file of a set. `digests.py` describes `digest` and `likeness`."""

  file: str
  source: Source
  paths: tuple[str, ...]
  conversion: str = "copy"
  options: Mapping[str, tuple[int, ...]] = dataclasses.field(default_factory=dict)
  digest: str
  likeness: str = ""


def entries_of(name: str) -> list[Entry]:
  listed = importlib.resources.files(__package__) / "lists" / f"{name}.tsv"
  entries = []
  for row in listed.read_text(encoding="utf-8").splitlines():
    file, *cells = row.split("\t")
    if file == "@":
      source = Source(*cells)
      continue
    paths, how, digest, likeness = [*cells, ""][:4]
    conversion, *options = how.split()
    entries.append(
      Entry(
        file=file,
        source=source,
        paths=tuple(paths.split(" | ")),
        conversion=conversion,
        options=dict(map(_option, options)),
        digest=digest,
        likeness=likeness,
      )
    )
  return entries


def _option(text: str) -> tuple[str, tuple[int, ...]]:
  key, _, values = text.partition("=")
  return key, tuple(map(int, values.split(",")))
