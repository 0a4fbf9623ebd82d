"""Does an archive run keep its memory flat?

  python -m benchmarks.archive_scale

Takes some minutes of CPU. Reads memory from /proc, so it needs Linux.
"""

import pathlib
import tempfile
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
from staffjax._src.pages.page import Mask
from staffjax._src.pages.result import Method
from staffjax._src.pipeline.registry import load_method

_METHOD = flags.DEFINE_string("method", "default", "The method to run.")
_PAGES = flags.DEFINE_integer("pages", 2000, "Pages in the memory run.", lower_bound=4)
_LONGEST = flags.DEFINE_integer("longest", 900, "Their longest side.", 200, 2400)
_USUAL = (2400, 3500)


def megabytes(field: str) -> float:
  status = pathlib.Path("/proc/self/status").read_text()
  return int(status.partition(f"{field}:")[2].split()[0]) / 1000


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


def main(argv: Sequence[str]) -> None:
  drawing = Generator(kinds=["piano"], spacing=(24, 24), size=_USUAL).draw(0)
  ink = damage_page(np.random.default_rng(0), drawing, "clean").labels > 0
  method = load_method(_METHOD.value)
  with tempfile.TemporaryDirectory() as folder:
    memory_run(ink, pathlib.Path(folder, "mixed"), method)


if __name__ == "__main__":
  app.run(main)
