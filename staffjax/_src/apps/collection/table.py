"""A row for each page, as CSV for a spreadsheet."""

import contextlib
import csv
import io
import pathlib
import re
from collections.abc import Callable, Iterator

from staffjax._src.apps.archive.manifest import Record
from staffjax._src.pages.io.names import printable
from staffjax._src.system.files import atomic_write

_COLUMNS = (
  *("name", "book", "label", "source", "page", "status", "checked", "corrections", "doubt"),
  *("reason", "staves", "width", "height", "method", "sha256", "note"),
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# What a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
  rf"\s*[=+\-@'＝＋－＠].*|[\d\s.,:/%$€£()e+-]*\d[\d\s.,:/%$€£()-]*([ap]m)?|true|false"
  rf"|[\d\s./-]*{_MONTH}[\d\s.,/-]*(?<=\d)|\d[\d\s./-]*{_MONTH}",
  re.I,
)
_SHOWN_AS_IT_IS = re.compile(r"0|[1-9]\d{0,10}")


@contextlib.contextmanager
def writing_table(path: pathlib.Path) -> Iterator[Callable[[Record, dict[str, object]], None]]:
  """Gives `add(record, other_columns)`. The byte-order mark makes Excel read UTF-8."""
  with atomic_write(path) as file, io.TextIOWrapper(file, "utf-8-sig", newline="") as text:
    writer = csv.DictWriter(text, _COLUMNS, quoting=csv.QUOTE_NONNUMERIC)
    writer.writeheader()

    def add(record: Record, other_columns: dict[str, object]) -> None:
      row = _row(record) | other_columns
      writer.writerow({key: as_text(v) if isinstance(v, str) else v for key, v in row.items()})

    yield add


def as_text(value: str) -> str:
  """With an apostrophe in front wherever a spreadsheet would show something else."""
  value = printable(value)
  changed = _NOT_TEXT.fullmatch(value) and not _SHOWN_AS_IT_IS.fullmatch(value)
  return f"'{value}" if changed else value


def _row(record: Record) -> dict[str, object]:
  plain = ("name", "page", "status", "doubt", "staves", "width", "height", "method")
  return {key: record.get(key) for key in plain} | {
    "label": record["canvas"]["label"] if "canvas" in record else "",
    "source": record["source"]["path"],
    "checked": "yes" if record.get("checked") else "no",
    "reason": record.get("doubt_reason", ""),
    "sha256": record["source"]["sha256"],
    "note": record.get("error") or record.get("note", ""),
  }
