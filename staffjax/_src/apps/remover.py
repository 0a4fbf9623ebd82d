"""The Python API."""

import functools
import os
import threading
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

from staffjax._src.apps.archive.inputs.cutting import find_cuts
from staffjax._src.apps.archive.result import Result, named
from staffjax._src.apps.portable import Portable, load_portable
from staffjax._src.networks.architectures import Builder
from staffjax._src.pages.io import read
from staffjax._src.pages.io.outputs import checked_options
from staffjax._src.pages.io.read import DEFAULT_DPI, Source
from staffjax._src.pages.outline import cut_out
from staffjax._src.pages.result import Method
from staffjax._src.pages.straightening.strip import StripSettings, Unit
from staffjax._src.pipeline.names import CLASSICAL, NETWORKS
from staffjax._src.system import arguments
from staffjax._src.system.errors import StaffjaxError, UsageError
from staffjax._src.system.files import Path, page_stem, without_extension

if TYPE_CHECKING:
  from staffjax._src.apps.archive.running.tally import Tally


class Remover:
  """A method that is ready to run. Get one from `load`.

  A network compiles for each of a few page shapes, on the first page that needs it. Threads may
  share a remover. It can be pickled, and then loads its method once in each process.
  """

  def __init__(self, _method: Method | None, _portable: Portable | None = None) -> None:
    self._loaded, self._portable, self._process = _method, _portable, os.getpid()

  def __call__(
    self,
    image: Source,
    *,
    page: int | None = None,
    probabilities: bool = False,
    dpi: float = DEFAULT_DPI,
    crop: bool = False,
    page_timeout: float | None = None,
  ) -> Result:
    """Separates one page.

    Args:
      image: A path, a file's bytes, an open binary file, a PIL image, or a gray, RGB or RGBA array
        of bool, integers, or floats from 0 to 1.
      page: Which page of a PDF or TIFF of several, counted from 0.
      probabilities: Also fill `Result.probabilities`.
      dpi: The resolution for a PDF page that is not a scan.
      crop: Cut the picture to the outline of its page. To split a spread, use `map`.
      page_timeout: The most CPU seconds to decode a page of a PDF or a less common format.

    Raises:
      StaffjaxError: The image is missing, damaged or too large, or an argument is wrong.
    """
    probabilities = arguments.switch("probabilities", probabilities)
    timeout = arguments.positive_or_none("page_timeout", page_timeout)
    arguments.positive_or_none("dpi", dpi)
    image = image if page is None else _rereadable(image)
    decoded = read.read_page(image, page, dpi=dpi, timeout=timeout)
    if arguments.switch("crop", crop):
      decoded = cut_out(decoded, find_cuts(decoded, int(page or 0), crop=True)[0])
    # Only whether there are several matters, which the index mostly tells.
    count = 1 if page is None else 2 if page else read.count_pages(image)
    result = self._method.separate(decoded, probabilities=probabilities)
    path = os.fsdecode(image) if isinstance(image, str | os.PathLike) else None
    stem = without_extension(os.path.basename(path or decoded.name))  # noqa: PTH119
    is_image_file = bool(path and count == 1 and not crop and not path.lower().endswith(".pdf"))
    return named(result, page_stem(stem, int(page or 0), count), is_image_file=is_image_file)

  def map(
    self,
    inputs: Source | Iterable[Source],
    *,
    on_error: Literal["raise", "skip"] | Callable[[StaffjaxError], object] = "raise",
    pages: str | Iterable[int] | None = None,
    probabilities: bool = False,
    dpi: float = DEFAULT_DPI,
    crop: bool = False,
    split: bool = False,
    workers: int | None = None,
    page_timeout: float | None = None,
    requests_per_second: float | None = None,
  ) -> Generator[Result, None, None]:
    """Yields the result of every page, in order. Only a few pages are read ahead.

    Args:
      inputs: One or many of: files, folders, URLs, IIIF manifests, bucket addresses, and all that
        a call takes. An iterator is read only as far as it is needed. A PIL image gives all its
        pages, unless it has been moved to a later frame.
      on_error: For a bad file or page: "raise" it in its turn, "skip" it with a line in the log,
        or a function that is given the error, after which the rest go on.
      pages: The pages to take from each file or book that has several: indices from 0, or text as
        for `--pages`, such as "1,4-7", which counts from 1.
      probabilities: Also fill `Result.probabilities`.
      dpi: The resolution for PDF pages that are not scans.
      crop: Cut each picture to the outline of its page.
      split: Make a page of each half of a spread. `pages` then counts those.
      workers: Pages in flight. Fewer take less memory.
      page_timeout: The most CPU seconds to decode a page of a PDF or a less common format.
      requests_per_second: The most requests to each web host.

    Raises:
      StaffjaxError: An argument is wrong, or as `on_error` says.
    """
    from staffjax._src.apps.archive import api

    reading = api.checked_reading(
      pages, dpi, workers, page_timeout, requests_per_second, crop, split
    )
    return api.stream(self._method, inputs, reading, on_error, probabilities)

  def run(
    self,
    inputs: Path | Iterable[Path],
    out: Path,
    *,
    write: str | Iterable[str] = "symbols",
    overwrite: bool = False,
    pages: str | Iterable[int] | None = None,
    dpi: float = DEFAULT_DPI,
    crop: bool = False,
    split: bool = False,
    shard: str | None = None,
    scheduler: Any = None,
    workers: int | None = None,
    page_timeout: float | None = None,
    requests_per_second: float | None = None,
    strip_per: Unit = StripSettings.per,
    strip_spacing: float = StripSettings.spacing,
    strip_margin: float = StripSettings.margin,
    strip_lines: bool = StripSettings.lines,
    strip_height: int | None = None,
    strip_digits: int = 1,
    progress: "bool | Callable[[Tally], object]" = False,
    stop: threading.Event | None = None,
  ) -> "Tally":
    """Writes the outputs and the manifest of every page that is not done yet: `staffjax remove`.

    A bad file does not stop the rest: look at the `errors` of what is returned. `pages`, `dpi`,
    `crop`, `split`, `workers`, `page_timeout` and `requests_per_second` are those of `map`, and the
    arguments that begin with `strip_` those of `Result.save`.

    Args:
      inputs: One or many of: files, folders, URLs, IIIF manifests and bucket addresses.
      out: A folder, or a bucket's address.
      write: The kinds of output, or "all".
      overwrite: Redo pages that are done.
      shard: "I/N" takes part I, from 0, of N.
      scheduler: Where to do the pages: a Dask scheduler's address, a Dask client or cluster, or a
        `concurrent.futures` executor. By default in this process.
      progress: True shows a bar and the failures on standard error. A function is given the
        `Tally` after every page.
      stop: Once it is set, the pages in flight are finished and no more are begun.

    Raises:
      StaffjaxError: An argument is wrong, there are no pages, `out` cannot be written, or the
        cluster is lost.
    """
    from staffjax._src.apps.archive import api

    options = checked_options(
      strip_per, strip_spacing, strip_margin, strip_lines, strip_height, strip_digits
    )
    return api.run(
      self._method,
      self._portable.load if self._portable else functools.partial(_same, self._method),
      inputs,
      out,
      api.checked_reading(pages, dpi, workers, page_timeout, requests_per_second, crop, split),
      options,
      write=write,
      overwrite=overwrite,
      shard=shard,
      scheduler=scheduler,
      progress=progress,
      stop=stop,
    )

  @property
  def page_function(self) -> Callable[[Any], Any]:
    """The network as a pure JAX function, for use under `jax.jit` and `jax.vmap`.

    It takes a uint8 page of shape (height, width) or (height, width, 3), and returns its uint8
    labels of shape (height, width).

    Raises:
      StaffjaxError: The method has none, as the classical ones.
    """
    if self._portable and self._portable.needs_another_process:
      raise UsageError(
        "this process was forked from one that had started JAX, which cannot run in it. Start "
        "processes with 'spawn' or 'forkserver', or call the remover itself."
      )
    function = getattr(self._method, "page_function", None)
    if function is None:
      raise _NoPageFunctionError(
        f"{self._method.name} is no JAX program, so it has no page_function. Call the remover "
        "itself, or load a network such as 'default'."
      )
    return function

  @property
  def fingerprint(self) -> str:
    """Changes whenever the weights, or a setting that affects the result, change."""
    return self._method.fingerprint

  @property
  def _method(self) -> Method:
    portable = self._portable
    if portable and self._process != os.getpid() and portable.needs_another_process:
      return portable.load()
    if self._loaded is None:
      assert portable is not None
      self._loaded, self._process = portable.load(), os.getpid()
    return self._loaded

  def __reduce__(self) -> tuple[Any, ...]:
    return Remover, (None, self._portable) if self._portable else (self._loaded,)

  def __repr__(self) -> str:
    return f"Remover({(self._portable or self._method).name!r})"


METHODS = arguments.several(str | os.PathLike | Remover, "names, model folders or removers")


class _NoPageFunctionError(UsageError, AttributeError):
  """Also an `AttributeError`, so that `hasattr` and `inspect` work on any remover."""


def load(
  method: str | os.PathLike[str] = "default",
  *,
  network: Builder | None = None,
  tile: int | None = None,
  batch: int | None = None,
  precision: str = "auto",
  device: int | None = None,
  binarize: str | None = None,
  staff_lines: int = 5,
  mask_background: bool | None = None,
  accurate_lines: bool = True,
  ink: float = 0.0,
  min_speck: float = 0.0,
) -> Remover:
  """Loads a method, to call it on many pages.

  Args:
    method: A method's name, or the path of a model folder or training workdir.
    network: For a model that was trained with a module of your own, that module's class.
    tile: Networks: the side of a tile. It changes speed and memory, not the result.
    batch: Networks: tiles for each device at a time. It is halved if a device runs out of memory.
    precision: Networks: "float32", "bfloat16", or "auto" for bfloat16 where it is faster.
    device: Networks: use only this local device, counted from 0.
    binarize: Classical methods: "otsu", "sauvola", "wolf" or "blist".
    staff_lines: Classical methods: the lines in a staff.
    mask_background: Drop what is off the page, as the project's own networks do unless it is
      False. If it is True, classical methods drop the ink far from every staff.
    accurate_lines: `stave_dp`: False leaves out its exact tracing, as its paper's ablation does.
    ink: On gray and colour pages, 1 keeps paler marks and -1 fewer. Any number will do.
    min_speck: Drop loose specks narrower than this many staff spacings, but no dot of the music.

  Raises:
    StaffjaxError: The method is unknown, its model is damaged, or an argument is wrong.
  """
  _check_method(method)
  if network is not None and not callable(network):
    raise arguments.wrong("network", network, "the class of your module")
  if not isinstance(precision, str):
    raise arguments.wrong("precision", precision, "auto, float32 or bfloat16")
  if not isinstance(binarize, str | None):
    raise arguments.wrong("binarize", binarize, "otsu, sauvola, wolf or blist")
  if mask_background is not None:
    mask_background = arguments.switch("mask_background", mask_background)
  return Remover(
    *load_portable(
      method,
      network=network,
      tile=arguments.whole_or_none("tile", tile, 1),
      batch=arguments.whole_or_none("batch", batch, 1),
      precision=precision,
      device=arguments.whole_or_none("device", device, 0),
      binarize=binarize,
      staff_lines=staff_lines,
      mask_background=mask_background,
      accurate_lines=arguments.switch("accurate_lines", accurate_lines),
      ink=arguments.number("ink", ink),
      min_speck=arguments.number("min_speck", min_speck, least=0),
    )
  )


def remove_staff(
  image: Source, *, method: str | os.PathLike[str] = "default", page: int | None = None
) -> Result:
  """Separates one page, as `load(method)(image, page=page)` does."""
  _check_method(method)
  # A folder's model may change between calls; a shipped one cannot.
  shipped = method in NETWORKS + CLASSICAL
  return (_load_once(str(method)) if shipped else load(method))(image, page=page)


def methods_of(methods: Path | Remover | Sequence[Path | Remover]) -> list[Method]:
  several = methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]
  return [(each if isinstance(each, Remover) else load(each))._method for each in several]


def _check_method(method: object) -> None:
  arguments.path("method", method, "a method's name, or the path of a model folder")


def _rereadable(image: Any) -> Source:
  is_open = hasattr(image, "read") and not getattr(image, "closed", False)
  once_only = is_open and not getattr(image, "seekable", lambda: False)()
  return image.read() if once_only else image


def _same(method: Method) -> Method:
  return method


_load_once = functools.cache(load)
