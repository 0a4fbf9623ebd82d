"""The kinds of output, their file names, and writing them whole or not at all."""

import dataclasses
import importlib
import json
import pathlib
import tempfile
from collections.abc import Callable, Iterable, Iterator

from staffjax._src.io import layers, png
from staffjax._src.io.names import printable
from staffjax._src.io.overlay import encode_overlay, render_overlay
from staffjax._src.io.png import encode_labels
from staffjax._src.io.probabilities import encode_zarr
from staffjax._src.result import Result
from staffjax._src.straightening.strip import StripSettings
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.stopwatch import stage

__all__ = [
  "EXTENSIONS",
  "NUMBERED",
  "Options",
  "check_kinds",
  "encode",
  "encode_labels",
  "render_overlay",
  "write_outputs",
]

EXTENSIONS = {
  "symbols": "png",
  "staff": "png",
  "labels": "png",
  "clean": "png",
  "overlay": "jpg",
  "staves": "json",
  "flat": "png",
  "strips": "png",
  "layers": "png",
  "pixeljs": "zip",
  "probabilities": "zarr",
  "jsomr": "json",
  "mung": "xml",
  "page": "xml",
  "mei": "mei",
}
# Kinds of any number of files: `<stem>.<kind>.0.png`, and so on.
NUMBERED = ("layers", "strips")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
  """Attributes:
  strips: How strips are cut, in their own files and in the staves file.
  own_image: The page is no image file of its own, so PAGE XML needs one written beside it.
  """

  strips: StripSettings = dataclasses.field(default_factory=StripSettings)
  own_image: bool = False


_USUAL = Options()


def check_kinds(kinds: Iterable[str]) -> tuple[str, ...]:
  """The kinds without repeats; "all" stands for every one."""
  names = [name for kind in kinds if kind for name in (EXTENSIONS if kind == "all" else [kind])]
  unknown = [name for name in names if name not in EXTENSIONS]
  if unknown or not names:
    problem = f"unknown output kind {unknown[0]!r}" if unknown else "no output kind is given"
    raise UsageError(f"{problem}. Choose from {', '.join(EXTENSIONS)}, or all.")
  return tuple(dict.fromkeys(names))


def encode(
  result: Result, kind: str, options: Options = _USUAL, stem: str = ""
) -> Iterator[tuple[str, bytes]]:
  """The files of one kind: what follows `stem` in each one's name, and its content."""
  ending = f".{kind}.{EXTENSIONS[kind]}"
  if kind == "layers":
    for number, layer in enumerate(layers.encode_layers(result)):
      yield f".layers.{number}.png", layer
  elif kind == "strips":
    for number, strip in enumerate(result.strips(**dataclasses.asdict(options.strips))):
      yield f".strips.{number}.png", png.encode_pixels(strip.pixels)
  elif kind == "staves":
    yield ending, json.dumps(result._staves_file(options.strips)).encode() + b"\n"
  elif kind == "page" and options.own_image:
    from staffjax._src.io.staff_formats import page

    yield ending, page.encode(result, f"{stem}.page.png")
    yield ".page.png", png.encode_pixels(result._page.pixels, result._page.dpi)
  elif kind == "probabilities":
    for key, content in encode_zarr(result).items():
      yield f"{ending}/{key}", content
  else:
    yield ending, _encode_file(result, kind)


def write_outputs(
  result: Result,
  stem: pathlib.Path,
  kinds: Iterable[str],
  *,
  staging: pathlib.Path | None = None,
  inputs: frozenset[str] = frozenset(),
  on_refusal: Callable[[InputError], None] | None = None,
  options: Options = _USUAL,
) -> dict[str, list[pathlib.Path]]:
  """Writes `<stem>.<kind>.<ext>` for each kind, and returns the paths by kind.

  All are finished in a hidden folder before the first is moved into place.

  Args:
    staging: Where to make that folder, on the same file system. By default beside the outputs.
    inputs: Resolved paths that must not be replaced.
    on_refusal: Told of a format that cannot express this page; the other kinds are then written.
      Without it, the error is raised.
  """
  stem.parent.mkdir(parents=True, exist_ok=True)
  with tempfile.TemporaryDirectory(".partial", ".", staging or stem.parent) as name:
    folder = pathlib.Path(name)
    endings = {}
    for kind in kinds:
      try:
        with stage("encode"):
          endings[kind] = _write_kind(encode(result, kind, options, stem.name), folder)
      except InputError as error:
        if on_refusal is None:
          raise
        on_refusal(error)
    targets = {e: stem.with_name(stem.name + e) for group in endings.values() for e in group}
    for target in targets.values():
      if target.exists() and str(target.resolve()) in inputs:
        raise InputError(
          f"{printable(target)}: it is an input, and the output of {result._page.name} would "
          "replace it. Choose another output folder."
        )
    for ending, target in targets.items():
      if ending.endswith(".zarr") and target.exists():  # One folder cannot replace another.
        target.replace(folder / "old")
      (folder / f"new{ending}").replace(target)
  return {kind: [targets[ending] for ending in group] for kind, group in endings.items()}


def _write_kind(files: Iterable[tuple[str, bytes]], folder: pathlib.Path) -> list[str]:
  endings = []
  for ending, content in files:
    path = folder / f"new{ending}"
    if path.parent != folder:
      path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    endings.append(ending.partition("/")[0])
  return list(dict.fromkeys(endings))


def _encode_file(result: Result, kind: str) -> bytes:
  dpi = result._page.dpi
  match kind:
    case "symbols":
      return png.encode_mask(result.symbols, dpi)
    case "staff":
      return png.encode_mask(result.staff, dpi)
    case "labels":
      return encode_labels(result.labels, dpi)
    case "clean":
      return png.encode_pixels(result.clean(), dpi)
    case "overlay":
      return encode_overlay(result)
    case "flat":
      return _encode_flat(result)
    case "pixeljs":
      return layers.encode_pixeljs(result)
    case _:
      return importlib.import_module(f"staffjax._src.io.staff_formats.{kind}").encode(result)


def _encode_flat(result: Result) -> bytes:
  page, pixels = result._page, result.flat().pixels
  if page.bilevel and pixels.ndim == 2 and (page.pixels.min(), page.pixels.max()) == (0, 255):
    return png.encode_mask(pixels < 128, page.dpi)
  return png.encode_pixels(pixels, page.dpi)
