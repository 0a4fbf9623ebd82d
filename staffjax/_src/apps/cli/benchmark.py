"""usage: staffjax benchmark [--method=M,...] [--suite=methods,training,sweeps]

Measures speed and memory on generated pages, on whatever devices JAX finds. Run nothing else
meanwhile. Rates are medians over rounds; spread is from the fastest round to the slowest.

  staffjax benchmark --method=default,stave_dp --suite=methods --json=speed.json
  staffjax benchmark --suite=check
  staffjax benchmark --data=scans/
"""

import contextlib
import json
import pathlib
import sys
from collections.abc import Sequence
from typing import Any

from absl import flags as absl_flags

from staffjax._src.apps.cli import method_flags
from staffjax._src.system.errors import UsageError
from staffjax._src.system.files import write_json
from staffjax._src.system.tables import table

FORMAT_VERSION = 1
_USUAL = ("methods", "training", "sweeps")
_SUITES = (*_USUAL, "host", "check", "compile")
_RATES = {"pages_per_s": "pages/s", "megapixels_per_s": "MP/s", "spread": "spread %"}
_STAGES = {
  f"{s}_ms": s for s in ("decode", "measure", "normalise", "network", "stitch", "trace", "encode")
}
_TABLES = (
  (
    "methods",
    "Throughput, in memory and from files to files",
    {"method": "method", "page": "page", **_RATES, "files_per_s": "files/s"}
    | {"files_spread": "spread %", "peak_mb": "peak MB", "compile_s": "compile s"}
    | {"gflop": "GFLOP", "share_of_product": "% of matmul"},
  ),
  (
    "methods",
    "One page alone, in ms (a classical method's own time is under network)",
    {"method": "method", "page": "page", **_STAGES},
  ),
  (
    "data",
    "A sample of your files, and one page alone in ms",
    {"method": "method", "pages": "pages", "failed": "failed", "files_per_s": "pages/s"}
    | {**_STAGES, "limit": "limited by"},
  ),
  (
    "compile",
    "The accelerators' programs, compiled",
    {"target": "for", "program": "program", "compile_cpu_s": "CPU s", "code_mb": "code MB"}
    | {"memory_mb": "memory MB", "xla_gflop": "GFLOP by XLA", "branches": "branches"}
    | {"open_loops": "open loops"},
  ),
  (
    "training",
    "Training",
    {"recipe": "recipe", "patch": "patch", "batch": "batch", "patches_per_s": "patches/s"}
    | {**_RATES, "step_alone_per_s": "the step alone takes"},
  ),
  ("sweeps", "Settings, on bilevel pages in memory", {"setting": "setting", **_RATES}),
  (
    "host",
    "The host's work for eight devices, in pages or training patches",
    {"input": "input", "per_s_per_core": "a second, on one core", "two_cores": "two cores, ×"}
    | {"under_lock": "% under the GIL", "gil_limit": "a process's limit"},
  ),
  (
    "check",
    "The accelerators' program on these devices, against the CPU's in float32",
    {"precision": "precision", "page": "page", "differing": "% of ink differing"}
    | {"tolerance": "allowed", "agrees": "agrees", "symbol_f": "symbol F", "gflop": "GFLOP"}
    | {"bytes_sent": "bytes sent, ×", "pages_per_s": "pages/s"},
  ),
)


def define_flags(flags: absl_flags.FlagValues) -> None:
  for name, default, text in (
    (
      "method",
      "",
      "Methods to time. Unset: all, or default with --data. Sweeps, check and compile take the "
      "first network.",
    ),
    (
      "suite",
      ",".join(_USUAL),
      "What to measure. Also host, which asks whether the host can feed eight accelerators; "
      "check, which compares this machine's devices with its CPU; and compile, which compiles for "
      "them, or for a TPU where JAX_PLATFORMS is cpu and libtpu is installed.",
    ),
    ("recipe", "default", "Recipes whose training is timed."),
    ("size", "3500,2400", "Width and height of the pages."),
  ):
    absl_flags.DEFINE_list(name, default, text, flag_values=flags)
  absl_flags.DEFINE_integer("rounds", 3, "Timed rounds.", lower_bound=1, flag_values=flags)
  absl_flags.DEFINE_float(
    "seconds", 1.5, "Work for each contender in a round.", lower_bound=0, flag_values=flags
  )
  for name, text in {
    "json": "Write the figures to this file; - prints them in place of the tables.",
    "data": "Time a sample of the files in this folder, in place of the usual suites.",
    "profile": "Write a JAX trace of the first method to this folder.",
  }.items():
    absl_flags.DEFINE_string(name, None, text, flag_values=flags)
  method_flags.define_flags(flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if arguments or not set(flags.suite) <= set(_SUITES):
    raise UsageError(f"benchmark takes flags only, and --suite from {', '.join(_SUITES)}.")
  content = _measure(flags)
  status = int(not all(row["agrees"] for row in content.get("check", ())))
  if flags.json == "-":
    print(json.dumps(content, indent=2))
    return status
  print(", ".join(f"{key}: {value}" for key, value in content["hardware"].items()))
  for suite, title, columns in _TABLES:
    if content.get(suite):
      print(f"\n{title}:\n{table(content[suite], columns)}")
  if content.get("methods"):
    print(f"\nA large matrix product: {content['methods'][0]['product_gflops']:.0f} GFLOP/s.")
  if flags.json:
    write_json(pathlib.Path(flags.json), content)
  return status


def _measure(flags: absl_flags.FlagValues) -> dict[str, Any]:
  import jax

  from staffjax._src.apps.benchmark import (
    agreement,
    compilers,
    host,
    own_files,
    suites,
    timing,
    workloads,
  )
  from staffjax._src.pipeline import devices
  from staffjax._src.pipeline.method import NetworkMethod
  from staffjax._src.pipeline.names import CLASSICAL, NETWORKS

  devices.configure()
  names = flags.method or (["default"] if flags.data else NETWORKS + CLASSICAL)
  methods = [method_flags.load_method(name, flags) for name in names]
  chosen = flags.suite if flags["suite"].present or not flags.data else []
  models = [method.model for method in methods if isinstance(method, NetworkMethod)]
  size = [int(n) if n.isdecimal() else 0 for n in flags.size]
  if {"check", "compile"} & set(chosen) and not models:
    raise UsageError("that suite needs a network. Name one in --method.")
  content = {"format_version": FORMAT_VERSION, "hardware": timing.hardware(), "size": size}
  with (
    workloads.bench_of(size, flags.rounds, flags.seconds) as bench,
    contextlib.redirect_stdout(sys.stderr),
  ):
    measures = {
      "methods": lambda: suites.method_rows(methods, bench),
      "training": lambda: suites.training_rows(flags.recipe, bench),
      "sweeps": lambda: suites.sweep_rows(models[0], bench) if models else [],
      "host": lambda: host.host_rows(bench),
      "check": lambda: agreement.agreement_rows(models[0], bench),
      "compile": lambda: compilers.compile_rows(models[0], flags.recipe, bench),
      "data": lambda: own_files.file_rows(methods, flags.data, bench.folder),
    }
    for suite in ["data"] * bool(flags.data) + chosen:
      print(f"Measuring {suite}...")
      content[suite] = measures[suite]()
    if flags.profile:
      work = workloads.in_memory(methods[0], bench.plain("bilevel"), 2)
      work()
      with jax.profiler.trace(flags.profile):
        work()
  return content
