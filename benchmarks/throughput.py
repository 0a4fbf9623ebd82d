"""staffjax beside PyTorch, ONNX Runtime and OpenCV, interleaved in one run.

  pip install torch==2.13.0
  python -m benchmarks.throughput --test=data/engraved/test/scan --paper=data/paper

--test gives the accuracy axis of the plot. The full setting runs five rounds, and PyTorch for 20
seconds in each; the small one three rounds of four seconds.
"""

import functools
import pathlib
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from absl import flags

from benchmarks import commands, peers, sample_archive
from experiments import study
from staffjax._src.apps.benchmark import workloads
from staffjax._src.apps.benchmark.timing import Work, hardware, race
from staffjax._src.apps.remover import Remover
from staffjax._src.data.datasets.dataset import open_dataset
from staffjax._src.networks.architectures import Architecture, PixelCnn, Sae
from staffjax._src.networks.assembly import assemble, initial_weights
from staffjax._src.networks.folder import Model, Reading
from staffjax._src.pages.page import Page
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.pipeline.registry import CLASSICAL, NETWORKS, load_method
from staffjax._src.system.machine import usable_cores
from staffjax._src.system.tables import table

_TEST = flags.DEFINE_string("test", None, "Labelled pages, for the plot.", required=True)
_METHOD = flags.DEFINE_string("method", "default", "The model in the rows of default.")
_ONLY = flags.DEFINE_string("only", "", "Time only the contenders with this in their name.")
_TORCH = "published SAE, PyTorch float32"
# The time of the first contender over that of the second.
_RATIOS = (
  (_TORCH, "staffjax remove, bilevel"),
  (_TORCH, "staffjax remove, gray"),
  ("published SAE, PyTorch bfloat16", "staffjax remove, bilevel"),
  (_TORCH, "published SAE, staffjax"),
  ("default, ONNX Runtime", "default"),
  ("default, ONNX Runtime", "default, gray"),
  ("staffjax remove, bilevel", "files alone, bilevel"),
  ("staffjax remove, gray", "files alone, gray"),
  ("default", "default, files"),
  ("default, gray", "default, gray files"),
  ("one page, cold process", "import jax"),
  ("pixel_cnn, window by window", "pixel_cnn, dense"),
  *((name, "default") for name in CLASSICAL),
)


def main(run: study.Study) -> None:
  methods = {name: load_method(name) for name in NETWORKS + CLASSICAL} | {
    "default": load_method(_METHOD.value),
    "opening": peers.Opening(),
  }
  print(hardware())

  def measure() -> dict[str, list[float]]:
    pages = sample_archive.sample_pages()
    with tempfile.TemporaryDirectory() as name:
      contenders: dict[str, Callable[[], Work]] = {
        **{
          n: functools.partial(workloads.in_memory, m, pages["bilevel"], 2)
          for n, m in methods.items()
        },
        **_default(pages, pathlib.Path(name)),
        **_published(pages["gray"][0], 20 if run.full else 4),
      }
      chosen = {name: ready() for name, ready in contenders.items() if _ONLY.value in name}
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
  pages: Mapping[str, Sequence[Page]], folder: pathlib.Path
) -> dict[str, Callable[[], Work]]:
  method, count = load_method(_METHOD.value), sample_archive.PAGES.value

  def files(form: str, count: int) -> pathlib.Path:
    return workloads.write_pages(pages[form], count, folder / f"{form}-{count}")

  def process(arguments: Sequence[str], units: int = 1) -> Work:
    def work() -> float:
      commands.cost(arguments)
      return units

    return work

  named = f"--method={_METHOD.value}"

  def remove(form: str, count: int) -> Work:
    return process((*commands.remove(files(form, count)), named), count)

  return {
    "default": lambda: workloads.in_memory(method, pages["bilevel"], 16),
    "default, files": lambda: workloads.files_to_files(method, files("bilevel", 16)),
    "default, gray": lambda: workloads.in_memory(method, pages["gray"], 16),
    "default, gray files": lambda: workloads.files_to_files(method, files("gray", 16)),
    "default, ONNX Runtime": lambda: peers.onnx_work(
      pages["bilevel"][0].gray, folder / "onnx", named
    ),
    "staffjax remove, bilevel": lambda: remove("bilevel", count),
    "staffjax remove, gray": lambda: remove("gray", count),
    "files alone, bilevel": lambda: process(commands.files_alone(files("bilevel", count)), count),
    "files alone, gray": lambda: process(commands.files_alone(files("gray", count)), count),
    "one page, cold process": lambda: remove("bilevel", 1),
    "import jax": lambda: process(("-c", "import jax")),
  }


def _published(page: Page, seconds: float) -> dict[str, Callable[[], Work]]:
  """Untrained weights, on a gray page so that no tile is skipped."""
  sae, pixel_cnn = _untrained(Sae()), _untrained(PixelCnn())

  def torch(dtype: str) -> Work:
    return peers.torch_work(peers.torch_sae(sae, dtype), page.gray, seconds)

  def ours() -> Work:
    _check_against_torch(sae, page.gray[None, 200:456, 200:456])
    return workloads.in_memory(NetworkMethod(sae, precision="float32"), [page], usable_cores())

  def dense() -> Work:
    part = Page.of(page.gray[:384, :768])
    work = workloads.in_memory(NetworkMethod(pixel_cnn), [part], 1)
    return lambda: work() * part.gray.size / page.gray.size

  return {
    _TORCH: lambda: torch("float32"),
    "published SAE, PyTorch bfloat16": lambda: torch("bfloat16"),
    "published SAE, staffjax": ours,
    "pixel_cnn, window by window": lambda: peers.window_work(pixel_cnn, page),
    "pixel_cnn, dense": dense,
  }


def _check_against_torch(sae: Model, windows: np.ndarray) -> None:
  network = assemble(sae.architecture, len(sae.classes), jax.device_put(sae.weights))
  found = jax.jit(lambda tiles: network.centre(tiles, np.float32))(windows[..., None])[..., 0]
  centre = slice(network.halo, -network.halo)
  wanted = peers.torch_sae(sae, "float32")(windows)[:, centre, centre]
  np.testing.assert_allclose(found, wanted, atol=1e-3 * wanted.std(), err_msg="the SAEs disagree")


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
