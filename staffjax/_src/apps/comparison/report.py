"""A comparison as rows of tables, and as one HTML page that needs no server and no script."""

import collections
import math
import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np

from staffjax._src.apps.comparison.difference import Difference
from staffjax._src.apps.comparison.gallery import Gallery
from staffjax._src.system import settings
from staffjax._src.system.files import write_text
from staffjax._src.training.evaluation.measures import MEASURES

_POINTS = 200  # at most, in a curve
History = Sequence[Mapping[str, float]]


def difference_rows(differences: Sequence[Difference]) -> list[dict[str, str | None]]:
  return [
    {
      "set": d.set or None,
      "measure": MEASURES[d.measure].heading,
      "method": d.method,
      "baseline": _number(d.baseline_value, d),
      "figure": _number(d.value, d),
      "difference": _number(d.difference, d, "+"),
      "95% interval": d.interval and f"[{', '.join(_number(x, d, '+') for x in d.interval)}]",
      "pages won, lost": f"{d.pages_better}, {d.pages_worse}",
      "verdict": d.verdict,
    }
    for d in differences
  ]


def setting_rows(differing: Mapping[str, Mapping[str, Any]]) -> list[dict[str, str]]:
  return [
    {"setting": key} | {name: "" if v is None else settings.as_text(v) for name, v in row.items()}
    for key, row in differing.items()
  ]


def tallies(differences: Sequence[Difference]) -> list[str]:
  """A line for each method, such as "b against a: 3 better, 0 worse, 9 not shown."."""
  counts = collections.Counter((d.method, d.verdict) for d in differences)
  return [
    f"{method} against {differences[0].baseline}: {counts[method, 'better']} better, "
    f"{counts[method, 'worse']} worse, {counts[method, 'not shown']} not shown."
    for method in dict.fromkeys(d.method for d in differences)
  ] or ["These pages give none of the measures."]


def write_html(
  path: pathlib.Path,
  differences: Sequence[Difference],
  differing: Mapping[str, Mapping[str, Any]],
  histories: Mapping[str, History],
  gallery: Gallery,
  failures: Sequence[str],
) -> None:
  names = dict.fromkeys(key for rows in histories.values() for row in rows for key in row)
  templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
  page = templates.get_template("comparison.html").render(
    tallies=tallies(differences),
    failures=failures,
    differences=difference_rows(differences),
    settings=setting_rows(differing),
    runs=list(histories),
    charts={name: chart for name in names if name != "step" and (chart := _chart(histories, name))},
    gallery=gallery,
  )
  write_text(path, page)


def _number(value: float | None, row: Difference, sign: str = "") -> str:
  """With a third decimal where the interval is so narrow that two would hide it."""
  narrow = row.interval and 0 < row.interval[1] - row.interval[0] < 0.1
  return "" if value is None else f"{value:{sign}.{3 if narrow else 2}f}"


def _chart(histories: Mapping[str, History], name: str) -> dict[str, Any] | None:
  """The ranges of one logged value, and each run's SVG points in a box of 300 by 150."""
  curves = {}
  for number, rows in enumerate(histories.values()):
    logged = [(row["step"], row[name]) for row in rows if _is_finite(row.get(name))]
    if logged:
      parts = np.array_split(np.array(logged, float), min(len(logged), _POINTS))
      curves[number] = np.array([part.mean(axis=0) for part in parts])
  if not curves:
    return None
  points = np.concatenate([*curves.values()])
  low, high = points.min(axis=0), points.max(axis=0)
  scale = np.array([300, -150]) / np.where(high > low, high - low, 1)
  lines = {n: ((curve - low) * scale + (0, 150)).round(1).tolist() for n, curve in curves.items()}
  return {"low": low, "high": high, "lines": lines}


def _is_finite(value: object) -> bool:
  return isinstance(value, int | float) and math.isfinite(value)
