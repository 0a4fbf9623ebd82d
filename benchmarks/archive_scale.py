"""Does an archive run keep its memory flat, and its time in step with a page's area?

  python -m benchmarks.archive_scale

Takes some minutes of CPU. Times are CPU times, so other work on the machine matters little.
Reads memory from /proc, so it needs Linux.
"""

import dataclasses
import pathlib
import statistics
import tempfile
import time
from collections.abc import Sequence

import jax
import numpy as np
from absl import app, flags

from staffjax._src.apps.archive.inputs.find import find_archive
from staffjax._src.apps.archive.running.runner import run_archive
from staffjax._src.apps.archive.running.tally import Tally
from staffjax._src.data.synthesis.damage import damage_page
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pages.io.png import encode_mask
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.result import Method, Result
from staffjax._src.pipeline.registry import load_method

_METHOD = flags.DEFINE_string("method", "default", "The method to run.")
_PAGES = flags.DEFINE_integer("pages", 2000, "Pages in the memory run.", lower_bound=0)
_LONGEST = flags.DEFINE_integer("longest", 900, "Their longest side.", 200, 2400)
_USUAL = (2400, 3500)


@dataclasses.dataclass(frozen=True)
class _Replay:
  """A method that costs nothing, to time all that surrounds one."""

  result: Result
  name: str = "replay"
  fingerprint: str = "replay"

  def separate(self, page: Page, *, probabilities: bool = False) -> Result:
    return self.result


def megabytes(field: str) -> float:
  status = pathlib.Path("/proc/self/status").read_text()
  return int(status.partition(f"{field}:")[2].split()[0]) / 1000


def cpu_seconds(paths: Sequence[pathlib.Path], method: Method) -> float:
  with tempfile.TemporaryDirectory() as out:
    start = time.process_time()
    tally = run_archive(find_archive(paths, out), method)
    assert tally.done == len(paths), tally.errors
    return (time.process_time() - start) / len(paths)


def memory_run(ink: Mask, folder: pathlib.Path, method: Method) -> None:
  rng = np.random.default_rng(0)
  folder.mkdir()
  for number in range(_PAGES.value):
    size = rng.integers(_LONGEST.value // 4, _LONGEST.value, 2)
    top, left = rng.integers(0, np.subtract(ink.shape, size))
    (folder / f"{number:06d}.png").write_bytes(encode_mask(ink[top:, left:][: size[0], : size[1]]))
  resident: list[float] = []
  compiles: list[int] = []

  def note_compile(event: str, duration_secs: float, **kwargs: str | int) -> None:
    if event.endswith("backend_compile_duration"):
      compiles.append(len(resident))

  def watch(tally: Tally) -> None:
    resident.append(megabytes("VmRSS"))

  jax.monitoring.register_event_duration_secs_listener(note_compile)
  tally = run_archive(find_archive([folder], folder / "out"), method, watch=watch)
  quarters = ", ".join(f"{part.max():.0f}" for part in np.array_split(np.array(resident), 4))
  print(f"{tally.done} pages of mixed sizes, {len(tally.errors)} failed")
  print(f"  most memory in each quarter: {quarters} MB; compiles came after pages {compiles}")


def files_run(ink: Mask, folder: pathlib.Path, method: Method) -> None:
  paths = [folder / f"usual-{number}.png" for number in range(12)]
  for path in paths:
    path.write_bytes(encode_mask(ink))
  page = read_page(paths[0])
  result = method.separate(page)
  around = cpu_seconds(paths, _Replay(result))
  print(f"A usual page: {around * 1e3:.0f} ms for")
  print("  reading, checksums, decoding, the doubt score, encoding and the manifest")

  large = folder / "large.png"
  large.write_bytes(encode_mask(np.tile(ink, (5, 2))))
  rounds = [(cpu_seconds(paths[:1], method), cpu_seconds([large], method)) for _ in range(3)]
  usual, tenfold = map(statistics.median, zip(*rounds, strict=True))
  print(f"Files to files: {usual:.2f} s, and {tenfold:.2f} s for ten times the area")
  print(f"  {tenfold / usual:.1f} times as long; peak memory {megabytes('VmHWM'):.0f} MB")


def main(argv: Sequence[str]) -> None:
  drawing = Generator(kinds=["piano"], spacing=(24, 24), size=_USUAL).draw(0)
  ink = damage_page(np.random.default_rng(0), drawing, "clean").labels > 0
  method = load_method(_METHOD.value)
  with tempfile.TemporaryDirectory() as folder:
    if _PAGES.value:
      memory_run(ink, pathlib.Path(folder, "mixed"), method)
    files_run(ink, pathlib.Path(folder), method)


if __name__ == "__main__":
  app.run(main)
