"""The Python API."""

import functools
import os

from staffjax._src.io.read import Source, read_page
from staffjax._src.methods.registry import CLASSICAL, NETWORKS, load_method
from staffjax._src.result import Method, Result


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
    return self._method.separate(read_page(image, page), probabilities=probabilities)

  def __repr__(self) -> str:
    return f"Remover({self._method.name!r})"


def load(
  method: str | os.PathLike[str] = "default",
  *,
  tile: int | None = None,
  binarize: str | None = None,
  staff_lines: int = 5,
  mask_background: bool = False,
) -> Remover:
  """Loads a method, to call it on many pages.

  Args:
    method: A method's name, or the path of a model folder or training workdir.
    tile: Networks: the side of a tile. It changes speed and memory, not the result.
    binarize: Classical methods: "otsu", "sauvola", "wolf" or "blist".
    staff_lines: Classical methods: the lines in a staff.
    mask_background: Classical methods: drop the ink far from every staff.

  Raises:
    StaffjaxError: The method is unknown, or its model is damaged.
  """
  return Remover(
    load_method(
      method, tile=tile, binarize=binarize, staff_lines=staff_lines, mask_background=mask_background
    )
  )


def remove_staff(image: Source, *, method: str | os.PathLike[str] = "default") -> Result:
  """Separates one page, as `load(method)(image)` does."""
  # A folder's model may change between calls; a shipped one cannot.
  shipped = method in NETWORKS + CLASSICAL
  return (_load_once(str(method)) if shipped else load(method))(image)


_load_once = functools.cache(load)
