"""What a person sees of a run: a progress bar, plain lines, TensorBoard and `metrics.jsonl`."""

import contextlib
import json
import pathlib
import sys
import time
from collections.abc import Iterable, Sequence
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
    self._began, self._said = (start, time.monotonic()), time.monotonic()
    if silent:
      return
    from tensorboardX import SummaryWriter

    path = folder / "metrics.jsonl"
    kept = [row for row in read_metrics(folder) if row["step"] <= start]
    write_text(path, "".join(json.dumps(row) + "\n" for row in kept))
    self._file = self.enter_context(path.open("a"))
    self._board = SummaryWriter(str((folder / "tensorboard").resolve()), purge_step=start + 1)
    self.callback(self._board.close)
    console = rich.console.Console(stderr=True)
    self._bar = rich.progress.Progress(console=console, disable=not console.is_terminal)
    self._task = self._bar.add_task("Training", total=steps, completed=start)
    if console.is_terminal:
      self.enter_context(self._bar)

  def record(self, step: int, values: dict[str, float]) -> None:
    if self._silent:
      return
    print(json.dumps({"step": step, **values}), file=self._file, flush=True)
    for name, value in values.items():
      self._board.add_scalar(name, value, step)
    if "loss" in values:
      text = f"step {step}/{self._steps}, loss {values['loss']:.4f}"
      self._bar.update(self._task, completed=step, description=text)
      now = time.monotonic()
      if self._bar.disable and now - self._said > 30:
        pace = (now - self._began[1]) / (step - self._began[0])
        say(f"{text}, {1 / pace:.1f} steps/s, {(self._steps - step) * pace / 60:.0f} min left")
        self._said = now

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
