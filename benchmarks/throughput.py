"""staffjax beside PyTorch, ONNX Runtime and OpenCV, interleaved in one run.

  pip install torch==2.13.0
  python -m benchmarks.throughput --test=data/engraved/test/scan

--test gives the accuracy axis of the plot. The full setting runs five rounds, and PyTorch for 20
seconds in each; the small one three rounds of four seconds.
"""

import functools
import pathlib
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from absl import flags

from benchmarks import peers
from experiments import study
from staffjax._src.benchmark import workloads
from staffjax._src.benchmark.timing import Work, hardware, race
from staffjax._src.datasets.dataset import open_dataset
from staffjax._src.inference.method import NetworkMethod
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method, load_model
from staffjax._src.methods.remover import Remover
from staffjax._src.models.architectures import Architecture, PixelCnn, Sae
from staffjax._src.models.folder import Model, Reading
from staffjax._src.models.networks import initial_weights
from staffjax._src.pages.page import Page
from staffjax._src.system.tables import table

_TEST = flags.DEFINE_string("test", None, "Labelled pages, for the plot.", required=True)
_ONLY = flags.DEFINE_string("only", "", "Time only the contenders with this in their name.")
_PAGES = 40
_TORCH = "published SAE, PyTorch float32"
# The time of the first contender over that of the second.
_RATIOS = (
  (_TORCH, "staffjax remove, bilevel"),
  (_TORCH, "staffjax remove, gray"),
  ("published SAE, PyTorch bfloat16", "staffjax remove, bilevel"),
  (_TORCH, "published SAE, staffjax"),
  ("default, ONNX Runtime", "default"),
  ("default, ONNX Runtime", "default, gray"),
  ("default", "default, files"),
  ("default, gray", "default, gray files"),
  ("one page, cold process", "import jax"),
  ("pixel_cnn, window by window", "pixel_cnn, dense"),
  *((name, "default") for name in CLASSICAL),
)


def main(run: study.Study) -> None:
  methods = {name: load_method(name) for name in NETWORKS + CLASSICAL} | {
    "opening": peers.Opening()
  }
  print(hardware())

  def measure() -> dict[str, list[float]]:
    bilevel, gray = ([p.page for p in workloads.sample_pages(form)] for form in workloads.FORMS)
    with tempfile.TemporaryDirectory() as name:
      contenders = {
        **{n: workloads.in_memory(m, bilevel, 2) for n, m in methods.items()},
        **_default(bilevel, gray, pathlib.Path(name)),
        **_published(gray[0], 20 if run.full else 4),
      }
      chosen = {name: work for name, work in contenders.items() if _ONLY.value in name}
      timings = race(chosen, 5 if run.full else 3)
    return {name: [timing.median, timing.spread] for name, timing in timings.items()}

  times = run.once("timing", measure)
  examples = open_dataset(_TEST.value)

  def damaged(name: str) -> float | None:
    return study.scores(Remover(methods[name]), examples).damaged

  accuracy = {
    name: run.once(f"score {name}", functools.partial(damaged, name))
    for name in methods
    if name in times
  }
  rows = [
    {"contender": name, "s a page": seconds, "spread %": spread, "damaged": accuracy.get(name)}
    for name, (seconds, spread) in times.items()
  ]
  if _ONLY.value:
    print(table(rows))
  else:
    run.finish(rows, functools.partial(_draw, times, accuracy), "accuracy_and_speed")
  pairs = [(a, b) for a, b in _RATIOS if a in times and b in times]
  ratios = [{"time of": f"{a} ÷ {b}", "ratio": times[a][0] / times[b][0]} for a, b in pairs]
  run.finish(ratios, lambda axes: study.bars(axes, ratios, "time of", ["ratio"], "×"), "ratios")


def _default(
  bilevel: Sequence[Page], gray: Sequence[Page], folder: pathlib.Path
) -> dict[str, Work]:
  method = load_method("default")
  files = {
    name: workloads.write_pages(pages, count, folder / name)
    for name, pages, count in (
      ("bilevel", bilevel, _PAGES),
      ("gray", gray, _PAGES),
      ("few-bilevel", bilevel, 16),
      ("few-gray", gray, 16),
      ("one", bilevel, 1),
    )
  }

  def process(units: int, *arguments: str) -> Work:
    def work() -> float:
      subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
      return units

    return work

  def remove(name: str, units: int) -> Work:
    paths = (str(files[name]), f"--out={files[name]}.out")
    return process(units, "-m", "staffjax", "remove", *paths, "--overwrite")

  return {
    "default": workloads.in_memory(method, bilevel, 16),
    "default, files": workloads.files_to_files(method, files["few-bilevel"]),
    "default, gray": workloads.in_memory(method, gray, 16),
    "default, gray files": workloads.files_to_files(method, files["few-gray"]),
    "default, ONNX Runtime": peers.onnx_work(load_model("default"), bilevel[0].gray, 3),
    "staffjax remove, bilevel": remove("bilevel", _PAGES),
    "staffjax remove, gray": remove("gray", _PAGES),
    "one page, cold process": remove("one", 1),
    "import jax": process(1, "-c", "import jax"),
  }


def _published(page: Page, seconds: float) -> dict[str, Work]:
  """Untrained weights, on a gray page so that no tile is skipped."""
  sae, pixel_cnn = _untrained(Sae()), _untrained(PixelCnn())
  ours, theirs = NetworkMethod(sae), peers.torch_sae(sae, "float32")
  corner = page.gray[:256, :256]
  found = ours.engine(True).run(corner, bilevel=False, blank=(0, 0, 0))[64:-64, 64:-64, 2]
  wanted = 255 / (1 + np.exp(-theirs(corner[None])[0, 64:-64, 64:-64]))
  np.testing.assert_allclose(found, wanted, atol=1, err_msg="the two SAEs disagree")
  dense, part = NetworkMethod(pixel_cnn), Page.of(page.gray[:384, :768])
  dense_work = workloads.in_memory(dense, [part], 1)
  return {
    _TORCH: peers.torch_work(theirs, page.gray, seconds),
    "published SAE, PyTorch bfloat16": peers.torch_work(
      peers.torch_sae(sae, "bfloat16"), page.gray, seconds
    ),
    "published SAE, staffjax": workloads.in_memory(ours, [page], 1),
    "pixel_cnn, window by window": peers.window_work(pixel_cnn, page),
    "pixel_cnn, dense": lambda: dense_work() * part.gray.size / page.gray.size,
  }


def _untrained(architecture: Architecture) -> Model:
  return Model(
    architecture=architecture,
    classes=("background", "staff", "symbol"),
    weights=initial_weights(architecture, 3),
    reading=Reading(spacing=()),
  )


def _draw(times: dict[str, list[float]], accuracy: dict[str, float], axes: Any) -> None:
  points = {name: (1 / times[name][0], share) for name, share in accuracy.items()}
  points["default in ONNX Runtime"] = (1 / times["default, ONNX Runtime"][0], points["default"][1])
  for number, (name, point) in enumerate(points.items()):
    axes.plot(*point, "os"[number // 10], label=name)
  for name, style in ((_TORCH, "--"), ("published SAE, PyTorch bfloat16", ":")):
    axes.axvline(1 / times[name][0], color="gray", linestyle=style, label=name)
  axes.set(
    xscale="log", yscale="log", xlabel="pages a second, in memory", ylabel="% of symbols damaged"
  )
  axes.legend(fontsize=7, loc="center left", bbox_to_anchor=(1, 0.5))


if __name__ == "__main__":
  study.run(main)
