"""What a person sees of a run: a progress bar, plain lines, TensorBoard and `metrics.jsonl`."""

import collections
import contextlib
import json
import pathlib
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np
import rich.console
import rich.progress

from staffjax._src.system.files import write_text

_T = TypeVar("_T")


def say(message: str) -> None:
  print(message, file=sys.stderr, flush=True)


def tracked(items: Sequence[_T], title: str) -> Iterable[_T]:
  console = rich.console.Console(stderr=True)
  hidden = not (items and console.is_terminal)
  return rich.progress.track(items, title, console=console, transient=True, disable=hidden)


class Monitor(contextlib.ExitStack):
  """Records from step `start` on, and forgets what a killed run logged beyond it."""

  def __init__(self, folder: pathlib.Path, start: int, steps: int, *, silent: bool) -> None:
    super().__init__()
    self._silent, self._steps = silent, steps
    self._began = self._said = time.perf_counter()
    self._first, self._loss, self._earlier_seconds = (start, self._began), "", 0.0
    self._spent: dict[str, float] = collections.defaultdict(float)
    self._start = self._lap_step = start
    if silent:
      return
    from tensorboardX import SummaryWriter

    path = folder / "metrics.jsonl"
    kept = [row for row in read_metrics(folder) if row["step"] <= start]
    self._earlier_seconds = max((row.get("seconds", 0.0) for row in kept), default=0.0)
    write_text(path, "".join(json.dumps(row) + "\n" for row in kept))
    self._file = self.enter_context(path.open("a"))
    self._board = SummaryWriter(str((folder / "tensorboard").resolve()), purge_step=start + 1)
    self.callback(self._board.close)
    console = rich.console.Console(stderr=True)
    self._bar = rich.progress.Progress(console=console, disable=not console.is_terminal)
    self._task = self._bar.add_task("Training", total=steps, completed=start)
    if console.is_terminal:
      self.enter_context(self._bar)

  @contextlib.contextmanager
  def timing(self, activity: str) -> Iterator[None]:
    """Counts time towards the next `pace`. "waiting" is a part of "training"."""
    began = time.perf_counter()
    yield
    self._spent[activity] += time.perf_counter() - began

  def pace(self, step: int, batch: int) -> dict[str, float]:
    """The run's seconds so far, and its speed since the last call."""
    training, waiting = (self._spent.pop(name, 0.0) for name in ("training", "waiting"))
    patches, self._lap_step = (step - self._lap_step) * batch, step
    return {
      "seconds": self._earlier_seconds + time.perf_counter() - self._began,
      "patches_per_second": patches / training,
      "input_wait": waiting / training,
    }

  def advance(self, step: int) -> None:
    """Moves the bar on or, where there is no terminal, says a line every half minute."""
    if self._silent:
      return
    now, text = time.perf_counter(), f"step {step}/{self._steps}{self._loss}"
    if step <= self._start + 2:
      # The first step compiles, and the second has only been dispatched.
      self._first = step, now
      return
    each = (now - self._first[1]) / (step - self._first[0])
    text += f", {each:.1f} s a step" if each > 1 else f", {1 / max(each, 1e-6):.1f} steps/s"
    self._bar.update(self._task, completed=step, description=text)
    if self._bar.disable and now - self._said > 30:
      say(f"{text}, {(self._steps - step) * each / 60:.0f} min left")
      self._said = now

  def record(self, step: int, values: dict[str, float]) -> None:
    if self._silent:
      return
    print(json.dumps({"step": step, **values}), file=self._file, flush=True)
    for name, value in values.items():
      self._board.add_scalar(name, value, step)
    if "loss" in values:
      self._loss = f", loss {values['loss']:.4f}"

  def show(self, step: int, name: str, picture: np.ndarray) -> None:
    if not self._silent:
      self._board.add_image(name, picture, step, dataformats="HWC")

  def say(self, message: str) -> None:
    if not self._silent:
      say(message)


def read_metrics(folder: pathlib.Path) -> list[dict[str, float]]:
  path = folder / "metrics.jsonl"
  lines = path.read_text().splitlines(keepends=True) if path.is_file() else []
  return [json.loads(line) for line in lines if line.endswith("\n")]
