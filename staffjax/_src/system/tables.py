"""Tables as Markdown, which reads well in a terminal and pastes into a paper's notes."""

from collections.abc import Mapping, Sequence
from typing import Any


def table(rows: Sequence[Mapping[str, Any]], columns: Mapping[str, str] | None = None) -> str:
  """`columns` maps keys to headings. A column that no row has is left out."""
  columns = columns or {key: key for row in rows for key in row}
  cells = []
  for key, heading in columns.items():
    values = [row.get(key) for row in rows]
    if any(value is not None for value in values):
      texts = [heading, *map(_text, values)]
      width = max(3, *map(len, texts))
      numeric = any(isinstance(value, int | float) for value in values)
      padded = [text.rjust(width) if numeric else text.ljust(width) for text in texts]
      cells.append([padded[0], "-" * (width - 1) + (":" if numeric else "-"), *padded[1:]])
  return "\n".join(f"| {' | '.join(line)} |" for line in zip(*cells, strict=True))


def _text(value: Any) -> str:
  if isinstance(value, float):
    return f"{value:.2g}" if 0 < abs(value) < 0.01 else f"{value:.{3 if abs(value) < 1 else 2}f}"
  return "" if value is None else " ".join(str(value).split()).replace("|", "\\|")
