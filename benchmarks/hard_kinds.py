"""Kinds of page that trouble staff removal, drawn by the generator, and the rule for passing."""

import dataclasses
from collections.abc import Callable

import cv2
import numpy as np

from staffjax._src.data.datasets.example import LabelledPage
from staffjax._src.data.synthesis import drawing, scanner
from staffjax._src.data.synthesis.chance import Rng, pick
from staffjax._src.data.synthesis.drawing import Drawing
from staffjax._src.data.synthesis.generator import Generator
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.result import MethodResult

LOOKS = ("bilevel", "gray")


def _drawn(*kinds: str, spacing: tuple[float, float] = (13, 22)) -> Callable[[Rng], Drawing]:
  return lambda rng: Generator(seed=int(rng.integers(2**31)), kinds=kinds, spacing=spacing).draw(0)


def _uneven_lines(rng: Rng) -> Drawing:
  """Every other line, or one outer line, is two or three times as thick as the rest."""
  page = _drawn("melody", "piano", "manuscript", spacing=(18, 24))(rng)
  chosen = pick(rng, (np.s_[::2], np.s_[1::2], np.s_[:1], np.s_[-1:]))
  width = page.spacing * rng.uniform(0.2, 0.28)
  for staff in page.staves:
    for line in staff.lines[chosen]:
      drawing.fine_stroke(page.planes[..., drawing.STAFF], line[:, 0], line[:, 1], width)
  return page


def _cropped(page: Drawing, left: float, top: float, right: float, bottom: float) -> Drawing:
  """Keeps the staves that lie between `top` and `bottom`."""
  left, top = max(0, round(left)), max(0, round(top))
  planes = np.ascontiguousarray(page.planes[top : round(bottom), left : round(right)])
  inside = tuple(
    staff for staff in page.staves if top < staff.ends[0, 1] < bottom and staff.ends[0, 0] < right
  )
  staves = drawing.move_staves(inside, lambda line: line - (left, top))
  return dataclasses.replace(page, planes=planes, staves=staves, systems=())


def _first_staff(page: Drawing, margin: float) -> Drawing:
  points = np.concatenate(page.staves[0].lines)
  return _cropped(page, *(points.min(axis=0) - margin), *(points.max(axis=0) + margin))


def _large_notes(rng: Rng) -> Drawing:
  """A tight crop of chant."""
  spacing = rng.uniform(45, 85)
  size = round(22 * spacing), round(30 * spacing)
  seed = int(rng.integers(2**31))
  page = Generator(seed=seed, kinds=["square"], spacing=(spacing, spacing), size=size).draw(0)
  return _first_staff(page, 0.8 * spacing)


def _barline_at_the_edge(rng: Rng) -> Drawing:
  page = _drawn("melody")(rng)
  page = _first_staff(page, 3 * page.spacing)
  right, top = np.rint(page.staves[0].lines[0][-1]).astype(int)
  bottom, width = round(page.staves[0].lines[-1][-1, 1]), round(0.55 * page.spacing)
  page.planes[top - 1 : bottom + 2, right - width : right + 1, drawing.SYMBOL] = 255
  return _cropped(page, 0, 0, right + rng.integers(2, 7), len(page.planes))


def _coda(rng: Rng) -> Drawing:
  """A short staff follows the last one in its row."""
  spacing, seed = rng.uniform(13, 22), int(rng.integers(2**31))
  page = Drawing.blank(round(26 * spacing), round(110 * spacing), spacing)
  for top, length, follows in ((8, 96, False), (19, rng.uniform(50, 65), False), (19, 26, True)):
    size = round(40 * spacing), round((length + 8) * spacing)
    part = Generator(seed=seed, kinds=["melody"], spacing=(spacing, spacing), size=size).draw(0)
    part = _first_staff(part, 3 * spacing)
    left = page.staves[-1].ends[1, 0] + rng.uniform(4, 8) * spacing if follows else 4 * spacing
    corner = np.array([left, top * spacing]) - part.staves[0].ends[0]
    page = drawing.paste(page, part, round(corner[1]), round(corner[0]))
  return page


KINDS: dict[str, Callable[[Rng], Drawing]] = {
  "hairpins, rules and grids": _drawn("decoys"),
  "ties": _drawn("ties"),
  "ledger lines": _drawn("ledgers"),
  "tablature": _drawn("tablature"),
  "uneven lines": _uneven_lines,
  "coarse": _drawn("melody", "piano", "vocal", spacing=(6, 7)),
  "percussion": _drawn("percussion"),
  "chant on one line": _drawn("one_line_chant"),
  "beams along lines": _drawn("runs"),
  "large notes": _large_notes,
  "dark and noisy": _drawn("melody", "piano", "vocal"),
  "barline at the edge": _barline_at_the_edge,
  "coda": _coda,
  "neumes without staves": _drawn("staffless"),
  "no music": _drawn("no_staff"),
}


def hard_page(kind: str, look: str, seed: int) -> LabelledPage:
  """Undamaged, so that the kind itself is all that makes it hard."""
  rng = np.random.default_rng([seed, list(KINDS).index(kind), LOOKS.index(look)])
  page = KINDS[kind](rng)
  pixels, labels = scanner.clean_scan(page)
  if look == "gray":
    paper, ink, noise = (110, 30, 18) if kind == "dark and noisy" else (240, 20, 0)
    shades = paper + (ink - paper) * (page.planes.max(axis=-1) / 255)
    pixels = np.rint(rng.normal(shades, noise)).clip(0, 255).astype(np.uint8)
  return LabelledPage(page=Page.of(pixels), labels=labels, staves=page.staves)


def left_and_lost(result: MethodResult, truth: LabelledPage) -> tuple[int, int]:
  """Pixels of staff kept over 2 pixels from a symbol, and of symbols lost by over a pixel."""
  symbols, staff = _is_symbol(truth.labels), truth.labels == label.STAFF
  left = result.symbols & staff & ~_near(symbols, 2)
  return int(left.sum()), int((symbols & ~_near(result.symbols, 1)).sum())


def faults(result: MethodResult, truth: LabelledPage) -> list[str]:
  """Empty if the page passes."""
  wholes = (truth.labels == label.STAFF).sum(), _is_symbol(truth.labels).sum()
  left, lost = left_and_lost(result, truth) / np.maximum(wholes, 1)
  found, true = (
    sorted(len(s.lines) for s in staves) for staves in (result.staves, truth.staves or ())
  )
  present = {
    f"staves of {found} lines, not {true}": found != true,
    f"{left:.0%} of the staff left": left > 0.05,
    f"{lost:.1%} of the symbols lost": lost > 0.015,
  }
  return [fault for fault, is_there in present.items() if is_there]


def _near(mask: Mask, pixels: int) -> Mask:
  return cv2.dilate(mask.view(np.uint8), np.ones((2 * pixels + 1,) * 2, np.uint8)) > 0


def _is_symbol(labels: label.Labels) -> Mask:
  return (labels >= label.SYMBOL) & (labels != label.UNLABELLED)
