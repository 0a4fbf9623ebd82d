"""The kinds of output, their file names, and writing them whole or not at all."""

import contextlib
import dataclasses
import importlib
import json
import pathlib
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator

import cv2

from staffjax._src.pages.io import layers, png
from staffjax._src.pages.io.names import printable
from staffjax._src.pages.io.overlay import encode_overlay, render_overlay
from staffjax._src.pages.io.png import encode_labels
from staffjax._src.pages.io.probabilities import encode_zarr
from staffjax._src.pages.result import MethodResult
from staffjax._src.pages.straightening.aspect import square_dpi
from staffjax._src.pages.straightening.strip import StripSettings, Unit
from staffjax._src.system import arguments
from staffjax._src.system.errors import InputError, UsageError
from staffjax._src.system.stopwatch import stage

__all__ = [
  "EXTENSIONS",
  "NUMBERED",
  "Options",
  "check_kinds",
  "checked_options",
  "encode",
  "encode_labels",
  "encode_preview",
  "numbered",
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
  "boxes": "json",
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
_BOXES_VERSION = 1
_PREVIEW_SIDE = 1000


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
  """The settings of the output files.

  Attributes:
    strips: How strips are cut, in their own files and in the staves file.
    strip_digits: The numbers of strip files are padded with zeros to this length.
    own_image: The page is no image file of its own, so PAGE XML needs one written beside it.
  """

  strips: StripSettings = dataclasses.field(default_factory=StripSettings)
  strip_digits: int = 1
  own_image: bool = False


_USUAL = Options()


def checked_options(
  per: Unit, spacing: float, margin: float, lines: object, height: object, digits: object
) -> Options:
  StripSettings(per=arguments.text("strip_per", per), spacing=spacing, margin=margin)
  strips = StripSettings(  # Of plain numbers, since they go into JSON.
    per=per,
    spacing=float(spacing),
    margin=float(margin),
    lines=arguments.switch("strip_lines", lines),
    height=arguments.whole_or_none("strip_height", height, 1),
  )
  return Options(strips=strips, strip_digits=arguments.whole("strip_digits", digits, 1, 9))


def check_kinds(kinds: str | Iterable[str], *, probabilities: bool = True) -> tuple[str, ...]:
  """The kinds without repeats, from a list or from text with commas. "all" stands for every one.

  Args:
    probabilities: Whether there are any to write. If not, "all" leaves them out.
  """
  given = kinds.split(",") if isinstance(kinds, str) else kinds
  given = list(given) if isinstance(given, Iterable) else [given]
  unknown = [
    k for k in given if not isinstance(k, str) or k.strip() not in (*EXTENSIONS, "all", "")
  ]
  if unknown or not "".join(given).strip():
    problem = f"unknown output kind {unknown[0]!r:.60}" if unknown else "no output kind is given"
    raise UsageError(f"{problem}. Choose from {', '.join(EXTENSIONS)}, or all.")
  given = [kind.strip() for kind in given if kind.strip()]
  if "probabilities" in given and not probabilities:
    raise UsageError("the result has no probabilities. Ask for them with probabilities=True.")
  every = [kind for kind in EXTENSIONS if probabilities or kind != "probabilities"]
  return tuple(
    dict.fromkeys(name for kind in given for name in (every if kind == "all" else [kind]))
  )


def numbered(kind: str, number: int, options: Options = _USUAL) -> str:
  """What follows the stem in the name of one of a kind's several files."""
  return f".{kind}.{number:0{options.strip_digits if kind == 'strips' else 1}}.png"


def encode(
  result: MethodResult, kind: str, options: Options = _USUAL, stem: str = ""
) -> Iterator[tuple[str, bytes]]:
  """The files of one kind: what follows `stem` in each one's name, and its content."""
  ending, profile = f".{kind}.{EXTENSIONS[kind]}", result._page.profile
  if kind == "layers":
    for number, layer in enumerate(layers.encode_layers(result)):
      yield numbered(kind, number), layer
  elif kind == "strips":
    for number, strip in enumerate(result.strips(**dataclasses.asdict(options.strips))):
      yield numbered(kind, number, options), png.encode_pixels(strip.pixels, None, profile)
  elif kind == "staves":
    yield ending, json.dumps(result._staves_file(options.strips)).encode() + b"\n"
  elif kind == "page" and options.own_image:
    from staffjax._src.pages.io.staff_formats import page

    yield ending, page.encode(result, f"{stem}.page.png")
    yield ".page.png", png.encode_pixels(result._page.pixels, result._page.dpi, profile)
  elif kind == "probabilities":
    for key, content in encode_zarr(result).items():
      yield f"{ending}/{key}", content
  else:
    yield ending, _encode_file(result, kind)


def write_outputs(
  result: MethodResult,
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
  with _hidden_folder(staging or stem.parent) as folder:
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
      if inputs and target.exists() and str(target.resolve()) in inputs:
        raise InputError(
          f"{printable(target)}: it is an input, and the output of {result._page.name} would "
          "replace it. Choose another output folder."
        )
    for ending, target in targets.items():
      if ending.endswith(".zarr") and target.exists():  # One folder cannot replace another.
        target.replace(folder / "old")
      (folder / f"new{ending}").replace(target)
  return {kind: [targets[ending] for ending in group] for kind, group in endings.items()}


def encode_preview(result: MethodResult) -> bytes:
  """The overlay as a PNG that fits a notebook."""
  pixels = render_overlay(result)
  if (scale := _PREVIEW_SIDE / max(pixels.shape[:2])) < 1:
    size = [max(1, round(side * scale)) for side in pixels.shape[1::-1]]
    pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
  return png.encode_pixels(pixels, None, result._page.profile)


@contextlib.contextmanager
def _hidden_folder(parent: pathlib.Path) -> Iterator[pathlib.Path]:
  """A `TemporaryDirectory` in a third of the system calls, since every page needs one."""
  folder = parent / f".{secrets.token_hex(8)}.partial"
  folder.mkdir()
  try:
    yield folder
  finally:
    try:
      folder.rmdir()
    except OSError:
      shutil.rmtree(folder, ignore_errors=True)


def _write_kind(files: Iterable[tuple[str, bytes]], folder: pathlib.Path) -> list[str]:
  endings = []
  for ending, content in files:
    path = folder / f"new{ending}"
    if "/" in ending:
      path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    endings.append(ending.partition("/")[0])
  return list(dict.fromkeys(endings))


def _encode_file(result: MethodResult, kind: str) -> bytes:
  dpi = result._page.dpi
  match kind:
    case "symbols":
      return png.encode_mask(result.symbols, dpi)
    case "staff":
      return png.encode_mask(result.staff, dpi)
    case "labels":
      return encode_labels(result.labels, dpi)
    case "clean":
      return png.encode_pixels(result.clean(), dpi, result._page.profile)
    case "overlay":
      return encode_overlay(result)
    case "boxes":
      return _encode_boxes(result)
    case "flat":
      return _encode_flat(result)
    case "pixeljs":
      return layers.encode_pixeljs(result)
    case _:
      return importlib.import_module(f"staffjax._src.pages.io.staff_formats.{kind}").encode(result)


def _encode_boxes(result: MethodResult) -> bytes:
  height, width = result.labels.shape
  boxes = [box.to_json() for box in result.boxes]
  content = {"staffjax_boxes": _BOXES_VERSION, "width": width, "height": height, "boxes": boxes}
  return json.dumps(content).encode() + b"\n"


def _encode_flat(result: MethodResult) -> bytes:
  page, pixels = result._page, result.flat().pixels
  if page.bilevel and pixels.ndim == 2 and (page.pixels.min(), page.pixels.max()) == (0, 255):
    return png.encode_mask(pixels < 128, square_dpi(page.dpi))
  return png.encode_pixels(pixels, square_dpi(page.dpi), page.profile)
