"""Which pages a process takes: a range of page numbers, and its share of the archive."""

import dataclasses
import hashlib
import os
import re
from collections.abc import Mapping, Sequence

from staffjax._src.apps.archive.inputs.sources import Source
from staffjax._src.pages.io.limits import MAX_PAGES
from staffjax._src.system.errors import UsageError

ALL_PAGES = (range(MAX_PAGES),)


def parse_pages(text: str) -> tuple[range, ...]:
  """Page numbers such as "1,4-7,20-" as ranges of indices, which count from 0."""
  ranges = []
  for part in text.replace("–", "-").split(","):
    match = re.fullmatch(r"\s*(\d{1,9})\s*(-\s*(\d{0,9})\s*)?", part)
    first = int(match[1]) if match else 0
    last = int(match[3] or MAX_PAGES) if match and match[2] else first
    if not 1 <= first <= last:
      raise UsageError(f"--pages is {text!r}. Give page numbers from 1, as in 3 or 1,4-7,20-.")
    ranges.append(range(first - 1, last))
  return tuple(ranges)


@dataclasses.dataclass(frozen=True)
class Shard:
  """Part `index`, from 0, of `count`.

  A file's name alone decides its shard, so machines agree even if files arrive while they start.
  A PDF is dealt out page by page, since one book may be the whole job.
  """

  index: int = 0
  count: int = 1
  why: str = dataclasses.field(default="it was asked for", compare=False)

  @classmethod
  def parse(cls, text: str) -> "Shard":
    if text.strip().lower() == "none":
      return cls()
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())
    if not match or int(match[1]) >= int(match[2]):
      raise UsageError(f"--shard is {text!r}. Give I/N with I from 0 to N-1, as in 0/4, or none.")
    return cls(int(match[1]), int(match[2]))

  @classmethod
  def of_slurm_array(cls, environment: Mapping[str, str]) -> "Shard":
    """The whole archive, outside a job array."""
    if not environment.get("SLURM_ARRAY_TASK_ID"):
      return cls()
    try:
      task, count = (int(environment[f"SLURM_ARRAY_TASK_{key}"]) for key in ("ID", "COUNT"))
      first = int(environment.get("SLURM_ARRAY_TASK_MIN", 0))
      step = int(environment.get("SLURM_ARRAY_TASK_STEP", 1))
      tasks = range(first, first + count * step, step)
      if int(environment.get("SLURM_ARRAY_TASK_MAX", tasks[-1])) == tasks[-1]:
        return cls(tasks.index(task), count)
    except (KeyError, ValueError, IndexError):
      pass
    raise UsageError(
      "the SLURM_ARRAY_TASK variables do not describe an evenly spaced array. "
      "Submit one such as --array=0-7, or give --shard=I/N or --shard=none."
    )

  def __str__(self) -> str:
    return f"{self.index}/{self.count}"

  @property
  def label(self) -> str:
    """What sets this shard's own files apart in the output folder."""
    return "" if self.count == 1 else f".{self.index}-of-{self.count}"

  def opens(self, source: Source) -> bool:
    return source.unlisted or is_dealt_by_page(source) or self.takes(source)

  def takes(self, source: Source, page: int = 0) -> bool:
    if self.count == 1:
      return True
    turn = int.from_bytes(hashlib.sha256(os.fsencode(source.name)).digest()[:8])
    return (turn + page * is_dealt_by_page(source)) % self.count == self.index


@dataclasses.dataclass(frozen=True)
class Selection:
  """`pages` are the indices to take from files of several pages, and from IIIF books."""

  pages: Sequence[range] = ALL_PAGES
  shard: Shard = Shard()

  def chosen(self, length: int) -> list[int]:
    """The pages of a file that some shard takes."""
    if length == 1:
      return [0]
    return [index for index in range(length) if any(index in span for span in self.pages)]

  def own(self, source: Source, length: int) -> list[int]:
    return [index for index in self.chosen(length) if self.shard.takes(source, index)]

  def least(self, source: Source) -> int:
    """The pages that this shard is sure to find in a file, before it is opened."""
    first_is_chosen = source.canvas or any(0 in span for span in self.pages)
    return int(bool(first_is_chosen) and self.shard.takes(source))


def is_dealt_by_page(source: Source) -> bool:
  name = source.remote.file_name if source.remote else source.path
  return name.lower().endswith(".pdf")
