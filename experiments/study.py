"""What the studies share: flags, results that survive a restart, training, tables and plots."""

import dataclasses
import hashlib
import io
import json
import pathlib
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import rich.box
import rich.console
import rich.table
from absl import app, flags, logging

import staffjax

NETWORKS = ("default", "open", "manuscript", "sae", "gan", "unet", "pixel_cnn")
CLASSICAL = ("stave_dp", "lth", "alth")

_OUT = flags.DEFINE_string("out", "runs/studies", "Where studies keep their runs and results.")
_SETTING = flags.DEFINE_enum(
  "setting", "small", ["small", "full"], "small runs on a laptop; full follows the paper."
)

Row = dict[str, Any]
Pages = Sequence[staffjax.Example]
Method = str | pathlib.Path | staffjax.Remover
# A narrow SAE on plain bilevel patches, which learns in well under a minute.
_SMALL_SAE = {
  "network.filters": "12",
  "patches.size": "128",
  "steps": "250",
  "validation.every": "250",
  "validation.share": "0.01",
  "loss.ink_only": "true",
  "optimiser.name": "adam",
  "optimiser.rate": "0.005",
  "optimiser.warmup": "10",
  "optimiser.decay": "0.5",
}
# Gray patches are made from bilevel pages, so that the small setting needs no gray training set.
_SMALL_GRAY = {"patches.pages": "any", "patches.augment": "true", "patches.bilevel_share": "0"}


@dataclasses.dataclass(frozen=True)
class Study:
  folder: pathlib.Path
  full: bool

  def once(self, key: str, compute: Callable[[], Any]) -> Any:
    """The JSON value of `compute`, which is not called again after a restart."""
    path = self.folder / "done" / f"{_digest(key)}.json"
    if not path.is_file():
      print(key, file=sys.stderr)
      _write(path, json.dumps({"key": key, "value": compute()}))
    return json.loads(path.read_text("utf-8"))["value"]

  def fit(
    self,
    recipe: str,
    config: Mapping[str, object],
    pages: Pages,
    init: pathlib.Path | None = None,
    val: Pages = (),
  ) -> staffjax.Training:
    """Trains, or resumes, in a workdir of its own. With `val`, none of `pages` is set aside."""
    key = (recipe, sorted(config.items()), [page.name for page in pages], init)
    return staffjax.train(
      recipe,
      config=config,
      data=pages,
      # Small runs validate once, at their end, so this chooses nothing.
      val=val if self.full else pages[:1],
      init=init,
      workdir=self.folder / "runs" / _digest(key),
      cache=self.folder.parent / "cache",
    )

  def fit_sae(
    self,
    form: str,
    pages: Pages,
    init: pathlib.Path | None = None,
    val: Pages = (),
    **changes: object,
  ) -> pathlib.Path:
    """The SAE's model at this setting. Keywords are recipe keys, with `__` for the dot."""
    small = _SMALL_SAE | (_SMALL_GRAY if form == "gray" else {})
    config = ({} if self.full else small) | {k.replace("__", "."): v for k, v in changes.items()}
    return self.fit("sae" if form == "bilevel" else "sae_gray", config, pages, init, val).model

  def page_scores(
    self, key: str, method: Callable[[], Method], pages: Pages
  ) -> list[staffjax.Scores]:
    """A row for each page. `method` is not called again after a restart."""

    def measure() -> list[Row]:
      return [dataclasses.asdict(row) for row in _evaluate(method(), pages).pages]

    return [staffjax.Scores(**row) for row in self.once(f"pages of {key}", measure)]

  def generated(self, *synth_flags: str) -> list[staffjax.Example]:
    """The pages of `staffjax synth` with these flags."""
    folder = self.folder.parent / "generated" / _digest(synth_flags)
    if not (folder / ".complete").is_file():
      command = [sys.executable, "-m", "staffjax", "synth", f"--out={folder}", *synth_flags]
      subprocess.run(command, check=True, stdout=sys.stderr)
      (folder / ".complete").touch()
    return staffjax.open_dataset(folder)

  def finish(self, rows: Sequence[Row], draw: Callable[[Any], None], name: str = "results") -> None:
    """Prints and writes the table, and the plot that `draw` makes on Matplotlib axes."""
    from matplotlib.figure import Figure

    _write(self.folder / f"{name}.json", json.dumps({"rows": rows}, indent=2))
    _write(self.folder / f"{name}.md", _table(rows) + "\n")
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    draw(figure.subplots())
    figure.savefig(self.folder / f"{name}.png", dpi=110)
    print(f"{_table(rows)}\n\nWritten to {self.folder}.")


def scores(method: Method, pages: Pages) -> staffjax.Scores:
  """Of all the pages together."""
  return _evaluate(method, pages).sets[0]


def against(
  baseline: Sequence[staffjax.Scores], pages: Sequence[staffjax.Scores], measure: str, heading: str
) -> Row:
  """A measure's figure, and its paired difference from the baseline's, as `staffjax compare`."""
  found = staffjax.Difference.between(baseline, pages, measure)
  if pages is baseline or found.difference is None:
    return {heading: found.value}
  interval = " [{:+.2f}, {:+.2f}]".format(*found.interval) if found.interval else ""
  return {
    heading: found.value,
    f"{heading}: difference": f"{found.difference:+.2f}{interval}, {found.verdict}",
    f"{heading}: p": found.wilcoxon_p,
  }


def bars(axes: Any, rows: Sequence[Row], name: str, values: Sequence[str], label: str) -> None:
  """A dot for each of `values` in each row: differences of a fraction of a point stay visible."""
  for value in values:
    shown = [row for row in rows if row.get(value) is not None]
    axes.plot([row[value] for row in shown], [str(row[name]) for row in shown], "o", label=value)
  axes.set_xlabel(label)
  axes.invert_yaxis()
  axes.grid(alpha=0.3)
  axes.legend()


def run(study: Callable[[Study], None]) -> None:
  """The entry point. Results are kept apart for each script, setting and choice of flags."""

  def main(argv: Sequence[str]) -> int:
    own = [flag.serialize() for flag in flags.FLAGS.get_flags_for_module(sys.argv[0])]
    name = f"{pathlib.Path(argv[0]).stem}-{_SETTING.value}-{_digest(own)[:6]}"
    logging.set_verbosity(logging.WARNING)
    try:
      study(Study(pathlib.Path(_OUT.value, name), _SETTING.value == "full"))
    except staffjax.StaffjaxError as error:
      print(error, file=sys.stderr)
      return 1
    return 0

  app.run(main)


def _evaluate(method: Method, pages: Pages) -> staffjax.Evaluation:
  """As one set, whatever their groups. A page that cannot be read ends the study."""
  return staffjax.evaluate(method, [staffjax.Example.of(p.name, *p.read()) for p in pages])


def _table(rows: Sequence[Row]) -> str:
  """As Markdown."""
  columns = list(dict.fromkeys(key for row in rows for key in row))
  table, text = rich.table.Table(*columns, box=rich.box.MARKDOWN), io.StringIO()
  for row in rows:
    table.add_row(*(_cell(row.get(column)) for column in columns))
  rich.console.Console(file=text, width=10_000, markup=False, emoji=False).print(table)
  return text.getvalue().strip()


def _cell(value: object) -> str:
  if isinstance(value, float):
    return f"{value:.2g}" if 0 < abs(value) < 0.1 else f"{value:.2f}"
  return "" if value is None else " ".join(str(value).split()).replace("|", "\\|")


def _write(path: pathlib.Path, text: str) -> None:
  path.parent.mkdir(parents=True, exist_ok=True)
  partial = path.with_suffix(".partial")
  partial.write_text(text, "utf-8")
  partial.replace(path)


def _digest(key: object) -> str:
  return hashlib.sha256(repr(key).encode()).hexdigest()[:16]
