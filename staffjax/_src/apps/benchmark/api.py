"""`staffjax.benchmark`."""

import dataclasses
import numbers
from collections.abc import Sequence

from staffjax._src.apps.benchmark import suites, workloads
from staffjax._src.apps.remover import METHODS, Remover, methods_of
from staffjax._src.pipeline import devices
from staffjax._src.system import arguments
from staffjax._src.system.files import Path


@dataclasses.dataclass(frozen=True, kw_only=True)
class Speed:
  """One method on one form of page. Rates are medians over the rounds.

  Attributes:
    method: The method's name.
    page: "bilevel" or "gray".
    pages_per_s: From decoded pages to labels, with several in flight.
    megapixels_per_s: The same by area.
    files_per_s: From files to files, without the start-up.
    spread: From the fastest round to the slowest, in percent of the median.
    peak_mb: The process's memory at its highest; on Linux only.
    compile_s: Networks: seconds to compile with no cache.
    gflop: Networks: the arithmetic of a page.
  """

  method: str
  page: str
  pages_per_s: float
  megapixels_per_s: float
  files_per_s: float
  spread: float
  peak_mb: int | None
  compile_s: float | None
  gflop: float | None


@arguments.checked(
  method=METHODS,
  size=arguments.several(numbers.Integral, "a width and a height"),
  rounds=arguments.WHOLE,
  seconds=arguments.one(numbers.Real, "a number"),
)
def benchmark(
  method: Path | Remover | Sequence[Path | Remover] = "default",
  *,
  size: tuple[int, int] = (3500, 2400),
  rounds: int = 3,
  seconds: float = 1.5,
) -> tuple[Speed, ...]:
  """Times methods in turn on generated pages, as `staffjax benchmark --suite=methods` does.

  Args:
    method: One or several names, model folders, workdirs, or results of `load`.
    size: The width and height of the pages, from 600 to 16000.
    rounds: Timed rounds.
    seconds: About how long each method works in a round.

  Raises:
    StaffjaxError: A method is unknown, or a number is out of range.
  """
  devices.configure()
  methods, names = methods_of(method), [field.name for field in dataclasses.fields(Speed)]
  with workloads.bench_of(size, rounds, seconds) as bench:
    rows = suites.method_rows(methods, bench)
  return tuple(Speed(**{name: row[name] for name in names}) for row in rows)
