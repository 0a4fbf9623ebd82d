"""The Python API."""

import functools
import os
from collections.abc import Sequence

from staffjax._src.inference import demand
from staffjax._src.io.read import Source, read_page
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method
from staffjax._src.models.architectures import Builder
from staffjax._src.result import Method, Result
from staffjax._src.system.files import Path


class Remover:
  """A method that is ready to run. Get one from `load`.

  It compiles on its first page and never again. Calls from several threads share the devices,
  which is the fastest way through many pages.
  """

  def __init__(self, _method: Method) -> None:
    self._method = _method

  def __call__(
    self, image: Source, *, page: int | None = None, probabilities: bool = False
  ) -> Result:
    """Separates one page.

    Args:
      image: A path, a PIL image, or a gray, RGB or RGBA array of bool, integers, or floats from
        0 to 1.
      page: Which page of a PDF or TIFF of several, counted from 0.
      probabilities: Also fill `Result.probabilities`.

    Raises:
      StaffjaxError: The image is missing, damaged or too large.
    """
    with demand.announced():
      return self._method.separate(read_page(image, page), probabilities=probabilities)

  @property
  def fingerprint(self) -> str:
    """Changes whenever the weights, or a setting that affects the result, change."""
    return self._method.fingerprint

  def __repr__(self) -> str:
    return f"Remover({self._method.name!r})"


def load(
  method: str | os.PathLike[str] = "default",
  *,
  network: Builder | None = None,
  tile: int | None = None,
  batch: int | None = None,
  precision: str = "auto",
  binarize: str | None = None,
  staff_lines: int = 5,
  mask_background: bool = False,
  accurate_lines: bool = True,
) -> Remover:
  """Loads a method, to call it on many pages.

  Args:
    method: A method's name, or the path of a model folder or training workdir.
    network: For a model that was trained with a module of your own, that module's class.
    tile: Networks: the side of a tile. It changes speed and memory, not the result.
    batch: Networks: tiles for each device at a time. It is halved if a device runs out of memory.
    precision: Networks: "float32", "bfloat16", or "auto" for bfloat16 on accelerators.
    binarize: Classical methods: "otsu", "sauvola", "wolf" or "blist".
    staff_lines: Classical methods: the lines in a staff.
    mask_background: Classical methods: drop the ink far from every staff.
    accurate_lines: `stave_dp`: False leaves out its exact tracing, as its paper's ablation does.

  Raises:
    StaffjaxError: The method is unknown, or its model is damaged.
  """
  return Remover(
    load_method(
      method,
      network=network,
      tile=tile,
      batch=batch,
      precision=precision,
      binarize=binarize,
      staff_lines=staff_lines,
      mask_background=mask_background,
      accurate_lines=accurate_lines,
    )
  )


def remove_staff(image: Source, *, method: str | os.PathLike[str] = "default") -> Result:
  """Separates one page, as `load(method)(image)` does."""
  # A folder's model may change between calls; a shipped one cannot.
  shipped = method in NETWORKS + CLASSICAL
  return (_load_once(str(method)) if shipped else load(method))(image)


def methods_of(methods: Path | Remover | Sequence[Path | Remover]) -> list[Method]:
  several = [methods] if isinstance(methods, str | os.PathLike | Remover) else methods
  return [(each if isinstance(each, Remover) else load(each))._method for each in several]


_load_once = functools.cache(load)
