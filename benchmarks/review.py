"""Does the review open a large run at once, turn pages without a wait and keep up with a brush?

  python -m benchmarks.review

Runs `staffjax review` and a headless Chromium, which draws without a GPU. A few pages of
3500×2400 are real, and the rest of the run is lines of its manifest with thirty doubtful places
each. Run it from the project's folder. It reads memory from /proc, so it needs Linux.
"""

import contextlib
import importlib
import json
import pathlib
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from absl import app, flags
from PIL import Image

from staffjax._src.data.synthesis.damage import damage_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.system.tables import table

_PAGES = flags.DEFINE_integer("pages", 100_000, "Pages in the manifest.", lower_bound=10)
_TURNS = flags.DEFINE_integer("turns", 5, "Pages to turn to, and to paint on.", lower_bound=1)
_LOOK = flags.DEFINE_enum("look", "gray", ["bilevel", "gray", "colour"], "The kind of scan.")
_METHOD = flags.DEFINE_string("method", "default", "The method of the run.")
_COMMAND = [sys.executable, "-m", "staffjax"]
_PLACES, _STROKES = 30, 3
_SCAN = "review.page?.pictures"

# Each gives the milliseconds from the last key or pointer event to the frame that shows its effect.
_WATCH = """
for (const kind of ["keydown", "pointermove", "pointerup"]) {
  addEventListener(kind, (event) => (window[`last_${kind}`] = event.timeStamp), true);
}
window.frames_shown = [];
const decorate = review.viewer.decorate;
review.viewer.decorate = (...where) => {
  decorate(...where);
  const frame = {key: review.page.key, version: review.state?.version};
  setTimeout(() => frames_shown.push({...frame, time: performance.now()}));
};
window.since = (kind, wanted) => {
  const start = window[`last_${kind}`];
  return frames_shown.find((frame) => frame.time > start && wanted(frame))?.time - start;
};
"""


def main(_: Sequence[str]) -> None:
  # The tests' driver has no type annotations, so it is kept from the type checker.
  browser = importlib.import_module("tests.archive.browser")
  driver = importlib.import_module("tests.review.reviewer")
  with (
    tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name,
    contextlib.ExitStack() as stack,
  ):
    out = _make_run(pathlib.Path(name))
    tab = stack.enter_context(browser.open_tab(pathlib.Path(name, "profile")))
    start = time.perf_counter()
    words = [*_COMMAND, "review", str(out), "--port=0", "--no_browser"]
    server = stack.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, text=True))
    stack.callback(server.kill)
    assert server.stdout
    reviewer = driver.Reviewer(tab, server.stdout.readline().split()[-1])
    rows = []
    for what, shown in (("list", "document.querySelector('.row')"), ("first scan", _SCAN)):
      tab.wait_for(shown)
      rows.append(_row(f"Command to the {what}", [time.perf_counter() - start]))
    memory = {"then": _megabytes(server.pid, "VmRSS")}
    reviewer.settle()
    rows.append(_row("Command to the first page's labels", [time.perf_counter() - start]))
    rows += _work(reviewer)
    memory["at its peak"] = _megabytes(server.pid, "VmHWM")
  print(f"{_PAGES.value:,} pages, {_LOOK.value}, {_METHOD.value}\n{table(rows)}")
  print("The server's memory, in MB:", "; ".join(f"{n} {when}" for when, n in memory.items()))


def _make_run(folder: pathlib.Path) -> pathlib.Path:
  scans, out = folder / "scans", folder / "out"
  scans.mkdir()
  drawing = Generator(seed=5, kinds=["piano"], spacing=(22, 22), size=(2400, 3500)).draw(0)
  pixels = damage_page(np.random.default_rng(0), drawing, _LOOK.value).page.pixels
  for number in range(_TURNS.value + 2):
    ending = "png" if _LOOK.value == "bilevel" else "jpg"
    Image.fromarray(np.roll(pixels, number, 1)).save(scans / f"{number}.{ending}", quality=90)
  words = ["remove", str(scans), f"--out={out}", f"--method={_METHOD.value}"]
  subprocess.run([*_COMMAND, *words], check=True, capture_output=True)
  lines = (out / "manifest.jsonl").read_text().splitlines()
  record = json.loads(lines[0])
  record["places"] = [{"box": [1000, 1000, 1040, 1040], "reason": "symbols_lost"}] * _PLACES
  least = min(json.loads(line)["doubt"] for line in lines)
  with (out / "manifest.jsonl").open("a") as file:
    for number in range(_PAGES.value - len(lines)):
      name = f"volume {number // 400}/folio {number % 400}"
      source = record["source"] | {"path": f"{scans}/{name}.tif", "sha256": f"{number:064x}"}
      more = {"name": name, "source": source, "doubt": round(least * (number * 0.618 % 1), 4)}
      print(json.dumps(record | more, separators=(",", ":")), file=file)
  return out


def _work(reviewer: Any) -> list[dict[str, Any]]:
  tab = reviewer.tab
  tab.value(_WATCH)
  tab.press("1")
  times: dict[str, list[float]] = {"Next page": [], "Stroke shown": [], "Stroke saved": []}

  def measure(name: str, event: str, wanted: str) -> None:
    tab.wait_for(f"since('{event}', (frame) => {wanted})")
    times[name].append(tab.value(f"since('{event}', (frame) => {wanted})") / 1000)

  for _ in range(_TURNS.value):
    # A reader spends longer on a page than the next one takes to load.
    tab.wait_for("review.pages.peek(review.position.next)?.state && !review.status.unwritten", 300)
    key = json.dumps(tab.value("review.position.next"))
    tab.press("ArrowRight")
    measure("Next page", "keydown", f"frame.key == {key} && frame.version")
    reviewer.settle()
    for stroke in range(_STROKES):
      version = json.dumps(tab.value("review.state.version"))
      # Along a line, since a stroke that meets no ink has nothing to save.
      xs, ys = np.transpose(tab.value(f"review.state.staves[{stroke}].lines[2]"))
      along = np.linspace(xs[0], xs[-1], 100)[20:28]
      points = [reviewer.on_screen(float(x), float(np.interp(x, xs, ys))) for x in along]
      tab.mouse("mousePressed", *points[0], button="left", clickCount=1)
      for point in points[1:]:
        tab.mouse("mouseMoved", *point, button="left")
      measure("Stroke shown", "pointermove", "true")
      tab.mouse("mouseReleased", *points[-1], button="left", clickCount=1)
      measure("Stroke saved", "pointerup", f"frame.version != {version}")
      reviewer.settle()
  return [_row(name, seconds) for name, seconds in times.items()]


def _row(name: str, seconds: list[float]) -> dict[str, Any]:
  return {"seconds": name, "median": statistics.median(seconds), "most": max(seconds)}


def _megabytes(pid: int, field: str) -> int:
  found = re.search(rf"{field}:\s*(\d+)", pathlib.Path(f"/proc/{pid}/status").read_text())
  assert found
  return int(found[1]) // 1024


if __name__ == "__main__":
  app.run(main)
