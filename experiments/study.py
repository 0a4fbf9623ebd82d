"""What the studies share: flags, results that survive a restart, training, tables and plots."""

import dataclasses
import hashlib
import pathlib
import sys
from collections.abc import Callable, Sequence
from typing import Any

from absl import app, flags, logging

from staffjax._src.datasets.example import Example
from staffjax._src.evaluation import evaluate
from staffjax._src.inference import devices
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.models.folder import Model, read_model
from staffjax._src.result import Method
from staffjax._src.system.errors import StaffjaxError
from staffjax._src.system.files import read_json, write_json, write_text
from staffjax._src.system.machine import keep_freed_memory
from staffjax._src.system.tables import table
from staffjax._src.training import holdout, loop
from staffjax._src.training.corpus import Sources, build_corpus
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.recipes import named_recipe

_OUT = flags.DEFINE_string("out", "runs/studies", "Where studies keep their runs and results.")
_SETTING = flags.DEFINE_enum(
  "setting", "small", ["small", "full"], "small runs on a laptop; full follows the paper."
)

Row = dict[str, Any]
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


@dataclasses.dataclass(frozen=True)
class Study:
  folder: pathlib.Path
  full: bool

  def once(self, key: str, compute: Callable[[], Any]) -> Any:
    """The JSON value of `compute`, which is not called again after a restart."""
    path = self.folder / "done" / f"{_digest(key)}.json"
    if not path.is_file():
      print(key, file=sys.stderr)
      write_json(path, {"key": key, "value": compute()})
    return read_json(path)["value"]

  def fit(self, recipe: Recipe, examples: Sequence[Example], init: Model | None = None) -> Model:
    """Trains, or resumes, in a workdir of its own."""
    workdir = (
      self.folder / "runs" / _digest((recipe, [e.name for e in examples], init and init.digest()))
    )
    train, aside = holdout.split(examples, recipe.validation.share)
    if not self.full:
      # Small runs validate once, at their end, so this chooses nothing.
      train, aside = list(examples), aside[:1]
    corpus = build_corpus(recipe, [train], aside, Sources(), self.folder.parent / "cache")
    loop.train(recipe, corpus, workdir, init=init)
    return read_model(workdir / "model")

  def sae(self, form: str = "bilevel", **changes: object) -> Recipe:
    """The SAE at this setting. Keywords are recipe keys, with `__` for the dot."""
    own = {key.replace("__", "."): str(value) for key, value in changes.items()}
    return named_recipe(
      "sae" if form == "bilevel" else "sae_gray", ({} if self.full else _SMALL_SAE) | own
    )

  def finish(self, rows: Sequence[Row], draw: Callable[[Any], None], name: str = "results") -> None:
    """Prints and writes the table, and the plot that `draw` makes on Matplotlib axes."""
    from matplotlib.figure import Figure

    write_json(self.folder / f"{name}.json", {"rows": rows})
    write_text(self.folder / f"{name}.md", table(rows) + "\n")
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    draw(figure.subplots())
    figure.savefig(self.folder / f"{name}.png", dpi=110)
    print(f"{table(rows)}\n\nWritten to {self.folder}.")


def scores(method: Model | Method, examples: Sequence[Example]) -> dict[str, float]:
  runnable = NetworkMethod(method) if isinstance(method, Model) else method
  without_lines = [dataclasses.replace(e, load=_pixels_only(e)) for e in examples]
  return evaluate.pooled(list(evaluate.score_pages([runnable], without_lines)))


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
    keep_freed_memory()
    devices.configure()
    try:
      study(Study(pathlib.Path(_OUT.value, name), _SETTING.value == "full"))
    except StaffjaxError as error:
      print(error, file=sys.stderr)
      return 1
    return 0

  app.run(main)


def _pixels_only(example: Example) -> Callable[[], Any]:
  return lambda: dataclasses.replace(example.load(), staves=None)


def _digest(key: object) -> str:
  return hashlib.sha256(repr(key).encode()).hexdigest()[:16]
