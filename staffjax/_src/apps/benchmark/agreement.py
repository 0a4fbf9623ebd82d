"""Do the devices here give the CPU's labels, and how fast?"""

from typing import Any

import jax

from staffjax._src.apps.benchmark import flops, workloads
from staffjax._src.apps.benchmark.timing import race
from staffjax._src.apps.benchmark.workloads import FORMS, Bench
from staffjax._src.networks.folder import Model
from staffjax._src.pipeline.method import NetworkMethod
from staffjax._src.system.errors import UsageError
from staffjax._src.training.evaluation import metrics

# The percentage of a page's ink that may differ. Rounding decides the pixels that are near a tie.
_TOLERANCE = {"float32": 0.02, "bfloat16": 1.0}


def agreement_rows(model: Model, bench: Bench) -> list[dict[str, Any]]:
  """The accelerators' form of the program, in each precision, against the CPU's in float32."""
  try:
    reference = NetworkMethod(model, on=jax.local_devices(backend="cpu"), precision="float32")
  except RuntimeError as error:
    raise UsageError("the check needs the CPU too. Add cpu to JAX_PLATFORMS.") from error
  wanted = {form: reference.separate(bench.plain(form)[0]).labels for form in FORMS}
  rows = []
  for precision, tolerance in _TOLERANCE.items():
    method = NetworkMethod(model, precision=precision, wide=True)
    for form, labels in wanted.items():
      page, before = bench.plain(form)[0], method.engine.sent
      found = method.separate(page).labels
      sent = (method.engine.sent - before) / page.pixels.nbytes
      differing = 100 * int((found != labels).sum()) / int((labels > 0).sum() or 1)
      seconds = race({0: workloads.in_memory(method, [page], 1)}, 1, warm=False)[0].median
      count = 2 + round(bench.seconds / seconds * len(method.engine.devices))
      work = workloads.in_memory(method, bench.plain(form), count)
      rows.append(
        {
          "precision": precision,
          "page": form,
          "differing": differing,
          "tolerance": tolerance,
          "agrees": bool(differing <= tolerance),
          "symbol_f": metrics.score(found, labels)["symbol_f"],
          "gflop": flops.page_flops(method, page) / 1e9,
          "bytes_sent": sent,
          "pages_per_s": 1 / race({0: work}, bench.rounds)[0].median,
        }
      )
  return rows
