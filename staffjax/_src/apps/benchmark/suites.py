"""The benchmark's usual tables: methods, training and sweeps."""

import contextlib
import dataclasses
import functools
import math
import pathlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from staffjax._src.apps.archive.running.runner import crew_for
from staffjax._src.apps.benchmark import flops, workloads
from staffjax._src.apps.benchmark.timing import Timing, Work, race
from staffjax._src.apps.benchmark.workloads import FORMS, Bench
from staffjax._src.networks.folder import Model
from staffjax._src.pages.io.outputs import write_outputs
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.result import Method
from staffjax._src.pipeline.compiling import COMPILER_OPTIONS
from staffjax._src.pipeline.engine import LARGEST_SIDE
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.system import stopwatch
from staffjax._src.training import feed
from staffjax._src.training.corpus import Corpus, Sources
from staffjax._src.training.loop import learner_for, training_mesh
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.task import Batch, task_of

Row = dict[str, Any]
STAGES = ("decode", "measure", "normalise", "network", "stitch", "trace", "encode")
# The first patches are slow, since every scene is new.
_RUN_IN = 1024


def method_rows(methods: Sequence[Method], bench: Bench) -> list[Row]:
  contenders: dict[Any, Work] = {"product": flops.matrix_product()}
  contenders["product"]()
  rows: dict[tuple[int, str], Row] = {}
  timings: dict[Any, Timing] = {}
  for number, method in enumerate(methods):
    compile_seconds = _compile_seconds(method) if isinstance(method, NetworkMethod) else None
    with crew_for(method) as crew:
      for form in FORMS:
        pages, key = bench.plain(form), (number, form)
        split, operations = _one_page(method, bench, form)
        count = _count(bench, sum(split.values()) / 1000)
        many = count * (crew.threads() // 2 if crew else 1)
        folder = workloads.write_pages(pages, many, bench.folder / f"{number}-{form}")
        contenders[*key, "memory"] = workloads.in_memory(method, pages, count)
        from_files = {(*key, "files"): workloads.files_to_files(method, folder, crew)}
        if crew:  # To take turns, every method would have to keep its processes.
          timings |= race(from_files, bench.rounds)
        else:
          contenders |= from_files
        rows[key] = {"method": method.name, "page": form, "compile_s": compile_seconds}
        rows[key] |= {**split, "gflop": operations and operations / 1e9}

  timings |= race(contenders, bench.rounds, warm=False)
  peak = 1e-9 / min(timings["product"].seconds)
  for key, row in rows.items():
    memory, files = timings[*key, "memory"], timings[*key, "files"]
    row |= _rates(memory, bench) | {
      "files_per_s": 1 / files.median,
      "files_spread": files.spread,
      "peak_mb": files.peak_mb,
      "product_gflops": peak,
      "share_of_product": row["gflop"] and 100 * row["gflop"] / memory.median / peak,
    }
  return list(rows.values())


def sweep_rows(model: Model, bench: Bench) -> list[Row]:
  """One setting at a time, around the defaults."""
  usual = NetworkMethod(model)
  tile, batch, count = usual.program.tile, usual.program.batch, len(usual.engine.devices)
  variants: list[dict[str, Any]] = [
    {},
    *({"tile": side} for side in (tile // 2, tile * 3 // 2, tile * 2)),
    *({"batch": size} for size in sorted({1, 2 * batch, 4 * batch} - {batch})),
    {"precision": "bfloat16" if usual.program.precision == "float32" else "float32"},
    *({"device_count": 1 << power} for power in range((count - 1).bit_length())),
    {"wide": not usual.program.wide},
  ]
  pages = bench.plain("bilevel")
  count = _count(bench, race({0: workloads.in_memory(usual, pages, 1)}, 1)[0].median)
  contenders = {}
  for variant in variants:
    method = NetworkMethod(model, **variant)
    name = ", ".join(f"{key} {value}" for key, value in variant.items()) or "defaults"
    contenders[name] = workloads.in_memory(method, pages, count)
  timings = race(contenders, bench.rounds)
  return [{"setting": name, **_rates(timing, bench)} for name, timing in timings.items()]


def training_rows(recipes: Sequence[str], bench: Bench) -> list[Row]:
  """The real feed and step, on the sample pages, and the step alone on a batch that is ready."""
  return [_training_row(name, bench) for name in recipes]


def sample_training(name: str, bench: Bench) -> tuple[Recipe, Corpus]:
  """A recipe that learns from the sample pages alone, and those as its corpus."""
  alone = {"generated": "0", "written": "0", "engraved": "0", "shares": "4,1,0,0"}
  patches = named_recipe(name).patches
  changes = {f"patches.{key}": value for key, value in alone.items() if hasattr(patches, key)}
  recipe = named_recipe(name, changes | {"steps": "1000000"})
  recipe = dataclasses.replace(recipe, batch=math.lcm(recipe.batch, jax.device_count()))
  if recipe.fit_to_data:
    recipe = dataclasses.replace(recipe, classes=named_recipe("manuscript").classes)
  examples = tuple(workloads.as_examples(bench.pages))
  sources = Sources(data_pages=examples, val_pages=examples)
  return recipe, task_of(recipe.network).gather(recipe, sources, bench.folder / "cache", None)


def is_adversarial(recipe: Recipe) -> bool:
  return bool(getattr(recipe.loss, "adversarial", False))


def _training_row(name: str, bench: Bench) -> Row:
  recipe, corpus = sample_training(name, bench)
  patch = task_of(recipe.network).example(corpus, recipe, 0)
  mesh = training_mesh(recipe.batch)
  learner = learner_for(recipe, mesh)
  advance, states = learner.sharded_step(mesh), [learner.placed_state(mesh)]
  with feed.batches(corpus, recipe, 0, mesh) as batches:

    def work(supply: Callable[[], Batch]) -> float:
      deadline, steps = time.perf_counter() + bench.seconds, 0
      while not steps or time.perf_counter() < deadline:
        states[0], _ = advance(states[0], supply(), is_adversarial(recipe))
        steps += 1
      jax.block_until_ready(states)
      return steps * recipe.batch

    first, deadline = next(batches), time.perf_counter() + 8 * bench.seconds
    for _ in range(_RUN_IN // recipe.batch):
      if time.perf_counter() < deadline:
        next(batches)
    # Not in turn: the feed would work ahead during the other's rounds.
    alone = race({0: functools.partial(work, lambda: first)}, bench.rounds)[0]
    timing = race({0: functools.partial(work, batches.__next__)}, bench.rounds)[0]
  return {
    "recipe": name,
    "patch": recipe.patches.size,
    "batch": recipe.batch,
    "patches_per_s": 1 / timing.median,
    "megapixels_per_s": math.prod(patch["pixels"].shape[:2]) / 1e6 / timing.median,
    "spread": timing.spread,
    "step_alone_per_s": 1 / alone.median,
  }


def _compile_seconds(method: NetworkMethod) -> float:
  """Tracing and compiling with no cache."""
  weights = {role: model.weights for role, model in method.engine.models.items()}
  largest = method.program.compiled_for(workloads.USUAL_SHAPE, LARGEST_SIDE)
  function, shapes = functools.partial(method.program, largest), method.program.shapes(largest, 1)
  with no_compilation_cache():
    start = time.perf_counter()
    jax.jit(function).lower(weights, *shapes).compile(COMPILER_OPTIONS)
    return time.perf_counter() - start


@contextlib.contextmanager
def no_compilation_cache() -> Iterator[None]:
  before = jax.config.jax_enable_compilation_cache  # type: ignore[attr-defined]
  try:
    jax.config.update("jax_enable_compilation_cache", False)
    compilation_cache.reset_cache()
    yield
  finally:
    jax.config.update("jax_enable_compilation_cache", before)
    compilation_cache.reset_cache()


def _one_page(method: Method, bench: Bench, form: str) -> tuple[dict[str, float], float | None]:
  """Milliseconds in each stage with nothing overlapped, and the page's arithmetic."""
  (path,) = workloads.write_pages(bench.plain(form), 1, bench.folder / f"one-{form}").iterdir()
  seconds = stages_of(method, path, bench.folder / "one")
  page = read_page(path)
  operations = flops.page_flops(method, page) if isinstance(method, NetworkMethod) else None
  return {f"{name}_ms": round(1000 * seconds[name]) for name in STAGES}, operations


def stages_of(
  method: Method, path: pathlib.Path, out: pathlib.Path, page: int | None = None
) -> dict[str, float]:
  """The seconds that one page spends in each of `STAGES`, once its programs are compiled."""
  if isinstance(method, NetworkMethod):
    method.separate(read_page(path, page))
  with stopwatch.watch() as seconds:
    with stopwatch.stage("decode"):
      read = read_page(path, page)
    with stopwatch.stage("" if isinstance(method, NetworkMethod) else "network"):
      result = method.separate(read)
    with stopwatch.stage("trace"):
      _ = result.staves
    write_outputs(result, out, ["symbols"])
  return seconds


def _count(bench: Bench, seconds_a_page: float) -> int:
  return max(2, 2 * round(bench.seconds / seconds_a_page / 2))


def _rates(timing: Timing, bench: Bench) -> Row:
  pixels = bench.pages["bilevel"][0].labels.size
  return {
    "pages_per_s": 1 / timing.median,
    "megapixels_per_s": pixels / 1e6 / timing.median,
    "spread": timing.spread,
  }
