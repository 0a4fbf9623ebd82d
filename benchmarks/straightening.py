"""How straight `flat` and `strips` come out, how true their mapping is, and what they cost.

  python -m benchmarks.straightening [--measure=shape,systems,time,wide] [--scores=DIR]

`shape` photographs generated pages with a known camera. `systems` engraves the MusicXML files in
`--scores`. `time` is CPU time, on pages of 3500 by 2400: hold it to one core, or the threads of
BLAS and OpenCV add their spinning. `wide` is the time and memory of `flat` as a tilted page grows
wider, and takes a minute. All four take about 15 minutes.
"""

import collections
import dataclasses
import functools
import itertools
import pathlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np
from absl import app, flags

from benchmarks.camera import POSES, Camera, Photograph
from staffjax._src.data.synthesis.damage import damage_patch
from staffjax._src.data.synthesis.drawing import Drawing, exact_labels, paste
from staffjax._src.data.synthesis.engraving import installed_engravers
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.data.synthesis.scanner import clean_scan
from staffjax._src.pages.io import outputs, png
from staffjax._src.pages.io.read import read_page
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pages.staves.geometry import distances, length, resample
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening import resampling
from staffjax._src.pages.straightening.strip import StripSettings
from staffjax._src.pipeline.registry import load_method
from staffjax._src.system.machine import keep_freed_memory

_METHOD = flags.DEFINE_string("method", "default", "The method that separates the pages.")
_MEASURES = flags.DEFINE_list("measure", "shape,systems,time,wide", "The tables to print.")
_PAGES = flags.DEFINE_integer("pages", 108, "Pages for each of shape and systems.", lower_bound=6)
_SEED = flags.DEFINE_integer("seed", 1701, "Their seed. The settings were chosen on others.")
_SCORES = flags.DEFINE_string("scores", "", "A folder of MusicXML. Without it, random music.")

_KINDS = ("piano", "vocal", "orchestral", "tablature", "handwriting", "mensural", "manuscript")
_LOOKS = ("gray", "bilevel", "colour")
_ADDED = ("flat", "strips", "bare strips", "staves")
_SPACING = 20


def photographs(
  generator: Generator, count: int
) -> Iterator[tuple[str, Drawing, Photograph, Page]]:
  """The poses in turn: each with the flat drawing, its photograph, and that on damaged paper."""
  for number in range(count):
    rng = np.random.default_rng([generator.seed, number, 1])
    pose = POSES[number % len(POSES)]
    flat = _opening(generator, number) if pose == "opening" else generator.draw(number)
    photograph = Photograph(flat, Camera.draw(rng, pose))
    look = _LOOKS[(number + number // len(POSES)) % len(_LOOKS)]
    yield pose, flat, photograph, Page.of(damage_patch(rng, photograph.drawing, look)[0])


def _opening(generator: Generator, number: int) -> Drawing:
  """Two pages side by side."""
  height, width = generator.size or (0, 0)
  halves = dataclasses.replace(generator, size=(height, width // 2))
  both = Drawing.blank(height, width, generator.spacing[0])
  for side in (0, 1):
    both = paste(both, halves.draw(number + 100_000 * side), 0, side * (width // 2))
  return both


def sways(truth: Sequence[Staff], result: MethodResult, again: MethodResult) -> list[float]:
  """For each true line, the height of the band that holds it when `flat` is traced again.

  It is scaled to a spacing of 20, and infinite for a line of which a fifth is not found again.
  """
  flat = result.flat()
  found = [(line, staff.spacing) for staff in again.staves for line in staff.lines]
  measured = []
  for line in (line for staff in truth for line in staff.lines):
    points = flat.from_page(resample(line, 40))
    near = [(distances(points, other) < _SPACING / 4) for other, _ in found]
    pieces = [piece for piece, hits in zip(found, near, strict=True) if hits.mean() > 0.1]
    if not pieces or np.any(near, axis=0).mean() < 0.8:
      measured.append(np.inf)
    else:
      heights = np.concatenate([piece[:, 1] for piece, _ in pieces])
      measured.append(np.ptp(heights) * _SPACING / (pieces[0][1] or _SPACING))
  return measured


def sways_with_true_labels(truth: Sequence[Staff], photograph: Photograph) -> list[float]:
  """As `sways`, for a method that makes no mistake: what is left is the tracing and the warp."""
  labels = exact_labels(photograph.drawing.planes)
  page = Page.of(np.where(labels, 0, 255).astype(np.uint8))
  angle = (photograph.camera.roll + 90) % 180 - 90
  result = MethodResult(labels=labels, method="truth", _page=page, _angle=angle)
  flat = result.flat()
  moved = resampling.resample(labels, flat._mesh, 0, cv2.INTER_NEAREST)
  return sways(
    truth, result, MethodResult(labels=moved, method="truth", _page=Page.of(flat.pixels))
  )


def leans(flat: Drawing, photograph: Photograph, result: MethodResult) -> np.ndarray:
  """Degrees from upright in `flat`, of what was upright across each staff. Upside down is 180."""
  bars = np.array([[resample(s.lines[n], 9) for n in (0, -1)] for s in flat.staves])
  bars[:, 1, :, 0] = bars[:, 0, :, 0]
  bars[:, 1, :, 1] += 1  # A staff may have one line.
  seen = result.flat().from_page(photograph.from_paper(bars))
  return np.abs(np.degrees(np.arctan2(*(seen[:, 1] - seen[:, 0]).reshape(-1, 2).T)))


def round_trips(result: MethodResult) -> list[float]:
  """Dots are put on the page, found again in the strips' pixels, and carried back. In pixels."""
  dots = np.zeros(result.labels.shape, np.float32)
  # A short staff gets fewer, or a dot's neighbours would be measured with it.
  counts = [int(np.clip(length(s.lines[0]) / 40, 3, 7)) for s in result.staves]
  places = [
    np.rint(resample(staff.lines[0], count)[1:-1]).astype(int)
    for staff, count in zip(result.staves, counts, strict=True)
  ]
  for x, y in itertools.chain(*places):
    dots[y : y + 1, x : x + 1] = 1
  dots = cv2.GaussianBlur(dots, (0, 0), 2)
  dotted = Page.of((255 - 250 * dots / max(dots.max(), 1e-9)).round().astype(np.uint8))
  misses = []
  for strip in dataclasses.replace(result, _page=dotted).strips():
    for place in places[strip.staves[0]]:
      left, top = np.maximum(np.rint(strip.from_page(place)).astype(int) - 9, 0)
      ink = cv2.moments(255 - strip.pixels[top : top + 19, left : left + 19])
      seen = np.array([ink["m10"], ink["m01"]]) / max(ink["m00"], 1e-9) + [left, top]
      misses.append(float(np.hypot(*(strip.to_page(seen) - place))))
  return misses


def shape_table(method: Method) -> None:
  def twice(page: Page) -> tuple[MethodResult, MethodResult]:
    result = method.separate(page)
    return result, method.separate(Page.of(result.flat().pixels))

  generator = Generator(seed=_SEED.value, kinds=_KINDS, spacing=(20, 20), size=(1200, 1800))
  measured: dict[str, list[tuple]] = {pose: [] for pose in (*POSES, "all")}
  for pose, flat, photograph, page in photographs(generator, _PAGES.value):
    result, again = twice(page)
    truth = [photograph.drawing.staves[n] for n in _on_the_page(flat)]
    row = (
      sways(truth, *twice(Page.of(clean_scan(photograph.drawing)[0]))),
      sways(truth, result, again),
      sways_with_true_labels(truth, photograph),
      leans(flat, photograph, result),
      round_trips(result),
    )
    measured[pose].append(row)
    measured["all"].append(row)
  print(
    "| Pose | Lines | Sway within 3 px, undamaged | Damaged | Not found | Median sway "
    "| Within 3 px, on true labels | Lean of barlines, median | 95th percentile "
    "| Round trip, worst |\n" + "| --- " * 10 + "|"
  )
  for pose, rows in measured.items():
    plain, sway, best, lean, trip = map(np.concatenate, zip(*rows, strict=True))
    print(
      f"| {pose} | {len(sway)} | {np.mean(plain <= 3):.1%} | {np.mean(sway <= 3):.1%} | "
      f"{np.mean(np.isinf(sway)):.1%} | "
      f"{np.median(sway):.1f} px | {np.mean(best <= 3):.1%} | {np.median(lean):.2f}° | "
      f"{np.quantile(lean, 0.95):.2f}° | {trip.max():.2f} px |"
    )


def _on_the_page(flat: Drawing) -> list[int]:
  """The generator lets a tall system run off the page."""
  bottom = len(flat.planes) - 1
  return [n for n, staff in enumerate(flat.staves) if staff.lines[-1][:, 1].max() < bottom]


def placed_staves(
  truth: Drawing, kept: Sequence[int], result: MethodResult
) -> list[tuple[bool, bool]]:
  """For each true staff: was it traced, and does its system hold the right staves and no other?"""
  middles = [np.mean([resample(line, 20) for line in s.lines], axis=0) for s in truth.staves]
  owners = []
  for staff in result.staves:
    middle = np.mean([resample(line, 9) for line in staff.lines], axis=0)
    apart = [np.median(distances(middle, other)) for other in middles]
    owners.append(int(np.argmin(apart)) if min(apart) < 2 * truth.spacing else -1)
  found = [{owners[index] for index in system} & set(kept) for system in result.systems]
  wanted = [set(system) & set(kept) for system in truth.systems]
  return [(n in owners, system in found) for system in wanted for n in system]


def systems_table(method: Method) -> None:
  kinds = installed_engravers() if _SCORES.value else ("piano", "vocal", "orchestral")
  measured = collections.defaultdict[tuple[str, str], list](list)
  for n, kind in enumerate(kinds):
    generator = Generator(
      seed=_SEED.value + n, kinds=[kind], scores=_SCORES.value, spacing=(12, 18), size=(2000, 1800)
    )
    for _, flat, photograph, page in photographs(generator, _PAGES.value // len(kinds)):
      for state, truth, seen in (
        ("as engraved", flat, Page.of(clean_scan(flat)[0])),
        ("photographed and damaged", photograph.drawing, page),
      ):
        placed = placed_staves(truth, _on_the_page(flat), method.separate(seen))
        measured[state, kind] += placed
        measured[state, "all"] += placed
  print("| Pages | Engraver | Staves | Not traced | In the right system |\n" + "| --- " * 5 + "|")
  for (state, kind), staves in sorted(measured.items()):
    traced, right = np.transpose(staves)
    print(f"| {state} | {kind} | {len(right)} | {np.sum(~traced)} | {right.mean():.1%} |")


def time_table(method: Method) -> None:
  generator = Generator(seed=_SEED.value, kinds=["piano"], spacing=(20, 20), size=(2400, 3500))
  drawing = Photograph(generator.draw(0), Camera(roll=1, pitch=5, curl=35)).drawing
  print("| Page | `symbols` | `flat` | `strips` | Without lines | Systems and mappings |")
  print("| --- " * 6 + "|")
  for look in sorted(_LOOKS):
    file = png.encode_pixels(damage_patch(np.random.default_rng(1), drawing, look)[0])
    with tempfile.TemporaryDirectory() as folder:
      path = pathlib.Path(folder, "page.png")
      path.write_bytes(file)
      base = _cpu_seconds(functools.partial(_write_symbols, method, path))
      result = method.separate(read_page(path))
    result = dataclasses.replace(result, _staves=tuple(result.staves))
    added = [_cpu_seconds(functools.partial(_write, result, kind)) for kind in _ADDED]
    print(f"| {look} | {base:.2f} s |", *(f"{t:.2f} s, {t / base:.0%} |" for t in added))


def panorama(result: MethodResult, copies: int) -> MethodResult:
  """A page and its staves, repeated side by side."""
  width = result.labels.shape[1]
  staves = tuple(
    dataclasses.replace(staff, lines=tuple(line + [n * width, 0] for line in staff.lines))
    for n in range(copies)
    for staff in result.staves
  )
  page = Page.of(np.concatenate([result._page.pixels] * copies, axis=1))
  return MethodResult(labels=np.tile(result.labels, copies), method="", _page=page, _staves=staves)


def wide_table(method: Method) -> None:
  generator = Generator(seed=_SEED.value, kinds=["piano"], spacing=(14, 14), size=(1000, 1000))
  drawing = Photograph(generator.draw(0), Camera(roll=5)).drawing
  result = method.separate(Page.of(clean_scan(drawing)[0]))
  print("| Page | Staves | `flat` over the page's area | CPU ms a megapixel | Peak bytes a pixel |")
  print("| --- " * 5 + "|")
  for copies in (1, 4, 10, 40, 100):
    wide = panorama(result, copies)
    seconds = _cpu_seconds(functools.partial(_flatten, wide), runs=2)
    tracemalloc.start()
    growth, peak = _flatten(wide), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    height, width = wide.labels.shape
    print(
      f"| {width}×{height} | {len(wide.staves)} | {growth:.2f} | "
      f"{1e9 * seconds / wide.labels.size:.0f} | {peak / wide.labels.size:.1f} |"
    )


def _flatten(result: MethodResult) -> float:
  return dataclasses.replace(result).flat().pixels.size / result.labels.size


def _write_symbols(method: Method, path: pathlib.Path) -> None:
  result = method.separate(read_page(path))
  list(outputs.encode(result, "symbols"))
  len(result.staves)  # Every run traces the staves, for its manifest.


def _write(result: MethodResult, kind: str) -> None:
  result = dataclasses.replace(result)  # Forgets the layout.
  options = outputs.Options(strips=StripSettings(lines=kind != "bare strips"))
  list(outputs.encode(result, kind.removeprefix("bare "), options))


def _cpu_seconds(work: Callable[[], object], runs: int = 5) -> float:
  """The least of several runs, of which the first may compile."""
  marks = [time.process_time()]
  for _ in range(runs):
    work()
    marks.append(time.process_time())
  return float(np.diff(marks).min())


def main(argv: Sequence[str]) -> None:
  tables = {"shape": shape_table, "systems": systems_table, "time": time_table, "wide": wide_table}
  if unknown := set(_MEASURES.value) - set(tables):
    raise app.UsageError(f"unknown measure {min(unknown)!r}. Choose from {', '.join(tables)}.")
  keep_freed_memory()
  method = load_method(_METHOD.value)
  for name in _MEASURES.value:
    tables[name](method)
    print()


if __name__ == "__main__":
  app.run(main)
