"""Turns a drawing into what a scanner or camera delivers, with the labels that go with it."""

import functools
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Field, Rng, chance, clouds, grain, log_uniform, pick
from staffjax._src.data.synthesis.drawing import HALF, Drawing, exact_labels
from staffjax._src.data.synthesis.inks import LUMA, Inks, coloured_marks, flow
from staffjax._src.data.synthesis.paper import glare, letterbox, page_edge, paper, surround
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Pixels

# Shares of full cover, out of 255.
_RIM, _FAINTEST = 89, 56


def clean_scan(drawing: Drawing) -> tuple[Gray, label.Labels]:
  """Black on white, with no damage."""
  labels = exact_labels(drawing.planes)
  return (labels == label.BACKGROUND) * np.uint8(255), labels


def bilevel_scan(rng: Rng, drawing: Drawing) -> tuple[Gray, label.Labels]:
  """A thresholded scan: strokes grown or starved, ragged edges, specks, a black border."""
  labels = exact_labels(drawing.planes)
  shape = labels.shape
  ink = labels > 0
  fineness = min(1.0, drawing.spacing / 24)
  staff, *others = cv2.split(drawing.planes)
  rest = functools.reduce(cv2.max, others)
  style = rng.random()
  if style < (0.7 if drawing.printed else 0.38):
    # The symbols are what the same scan would show of a page without lines.
    blur = rng.uniform(0.45, 1.15) * fineness
    noise = log_uniform(rng, 3, 32) * clouds(rng, shape, pick(rng, (1, rng.uniform(1, 3))))
    threshold = rng.uniform(70, 150) + rng.uniform(0, 18) * clouds(rng, shape, 120)
    threshold = np.maximum(threshold - noise, 8)
    if chance(rng, 0.04):
      # Dithered, as by a fax machine.
      threshold = 8 + rng.uniform(260, 380) * rng.random(shape, np.float32)
    ink = _blur(cv2.max(staff, rest), blur) > threshold
    words = _blur(cv2.max(others[1], others[2]), blur) > _blur(others[0], blur)
    labels = ink + (_blur(rest, blur) > threshold) * (1 + words.view(np.uint8))
  elif style < (0.8 if drawing.printed else 0.68):
    # Spots that bite into a stroke's edge or grow out of it, as in the ICDAR 2013 set.
    level = _blur(ink * np.uint8(255), rng.uniform(1, 2) * fineness)
    spots = clouds(rng, shape, rng.uniform(2, 6) * fineness + 0.5, rng.uniform(0.7, 1.5))
    rare = rng.uniform(0.9, 1.9)
    ink = np.where(ink, (spots > -rare) | (level > 235), (spots > rare) & (level > 22))

  added = ink & (labels == label.BACKGROUND)
  if added.any():
    near_staff = _blur(staff, 1.3) > _blur(rest, 1.3)
    near_text = _blur(cv2.max(others[1], others[2]), 1.3) > _blur(others[0], 1.3)
    nearest = np.where(near_staff, np.uint8(label.STAFF), label.SYMBOL + near_text.view(np.uint8))
    labels = np.where(added, nearest, labels)
  labels *= ink
  # All ink on a bilevel page is staff or symbol, so dirt counts as symbol.
  if chance(rng, 0.12):
    specks = clouds(rng, shape, rng.uniform(1, 3)) > rng.uniform(2.3, 3.2)
    labels[specks & (labels == label.BACKGROUND)] = label.SYMBOL
  if chance(rng, 0.04):
    labels[page_edge(rng, shape) > 0.5] = label.SYMBOL
  return (labels == label.BACKGROUND) * np.uint8(255), labels


def photograph(
  rng: Rng,
  drawing: Drawing,
  *,
  colour: bool,
  papers: Sequence[Gray] = (),
  shrunk: bool = False,
  ends: bool = True,
) -> tuple[Pixels, label.Labels]:
  """A gray or colour picture of the drawing on paper. Stains and borders are background.

  `shrunk` makes it as sharp as a larger picture is once it has been scaled down. With `ends`
  the page may end within the picture.
  """
  labels = exact_labels(drawing.planes)
  shape, spacing = labels.shape, drawing.spacing
  digital = chance(rng, 0.35 if drawing.printed else 0.1)
  fineness = 0.3 if shrunk else min(1.0, max(spacing, 14) / 22)
  crisp = digital and chance(rng, 0.4)
  soft = _blur(drawing.planes, 0.2 if crisp else log_uniform(rng, 0.45, 1.4) * fineness)
  # Labels of handwriting keep a stroke's faint rim, as thresholds set by people do.
  thinning = 1.0 if digital or drawing.printed else max(1.0, rng.uniform(0.6, 1.8))
  if thinning == 1:
    labels = _with_rims(labels, soft)
  labels = with_hairlines(labels, soft)
  response = (np.linspace(0, 1, 256) ** thinning).astype("f")
  covers = [cv2.LUT(plane, response) for plane in cv2.split(soft)]
  inks = Inks.digital(rng) if digital else Inks.draw(rng, not drawing.printed and thinning < 1.4)
  bright = colour and chance(rng, 0.2 if drawing.printed else 0.08)
  painted, paints = coloured_marks(rng, covers[1], spacing) if bright else (None, None)
  sheet, tint = np.full(shape, 1.0 if crisp else rng.uniform(0.8, 1), np.float32), np.ones(3)
  if not digital:
    sheet = paper(rng, shape, papers) * np.float32(rng.uniform(0.72, 0.97))
    tint = 1 + rng.uniform(-0.05, 0.28) * np.array([0.35, 0.0, -0.9]) + rng.normal(0, 0.015, 3)
    covers[0] *= flow(rng, shape, spacing)
    strength = inks.strength(rng, functools.reduce(cv2.max, covers[1:]), spacing)
    covers[1:] = [cover * strength for cover in covers[1:]]
  if chance(rng, 0.1 if digital else 0.35):
    sheet *= 1 - inks.colours[1].max() * _show_through(rng, drawing)

  colours, tint = (inks.colours, tint) if colour else (inks.colours @ LUMA[:, None], np.ones(1))
  translucent = not digital and chance(rng, 0.5)
  channels = []
  for index, (line, *rest) in enumerate(colours.T.tolist()):
    if painted is not None and paints is not None:
      rest[0] = np.where(painted, paints[..., index], np.float32(rest[0]))
    marks = functools.reduce(cv2.max, [c * s for c, s in zip(covers[1:], rest, strict=True)])
    lines = covers[0] * line
    if painted is not None and not translucent:
      lines *= 1 - painted * covers[1]
    light = (1 - lines) * (1 - marks) if translucent else 1 - cv2.max(lines, marks)
    channels.append(light * sheet * float(tint[index]))
  if not digital and chance(rng, 0.08):
    shine = glare(rng, shape)
    channels = [channel + shine * (1 - channel) for channel in channels]
  if ends and chance(rng, 0.06 if digital else 0.16):
    outside, desk = letterbox(rng, shape) if digital else surround(rng, shape)
    channels = [channel + outside * (desk - channel) for channel in channels]
    labels[outside > 0.5] = label.BACKGROUND
  return sensor(rng, cv2.merge(channels) * 255, noisy=not crisp), labels


def sensor(rng: Rng, image: np.ndarray, noisy: bool = True) -> Pixels:
  """Noise, sharpening and JPEG, on values from 0 to 255."""
  if noisy:
    noise = grain(rng, image.shape) * log_uniform(rng, 0.5, 7)
    if chance(rng, 0.07):
      # A dark, underexposed page, once it is levelled.
      noise = grain(rng, image.shape) * float(np.ptp(image)) * rng.uniform(0.06, 0.28)
    image = image + (noise if image.ndim == 2 else noise[..., None])
  if chance(rng, 0.12):
    image = image + rng.uniform(0.4, 1.3) * (image - _blur(image, 1.3))
  pixels = np.clip(image, 0, 255).astype(np.uint8)
  if chance(rng, 0.35):
    quality = [cv2.IMWRITE_JPEG_QUALITY, int(rng.integers(30, 92))]
    pixels = cv2.imdecode(cv2.imencode(".jpg", pixels, quality)[1], cv2.IMREAD_UNCHANGED)
  return pixels


def _with_rims(labels: label.Labels, soft: np.ndarray) -> label.Labels:
  """A stroke reaches as far as it is a third as dark as its ink. At a half, hairlines break."""
  staff, symbol, text, rubric = (plane > _RIM for plane in cv2.split(soft))
  labels = np.maximum(labels, staff.view(np.uint8))
  labels[(text | rubric) & (labels < label.SYMBOL)] = label.TEXT
  labels[symbol] = label.SYMBOL
  return labels


def with_hairlines(labels: label.Labels, soft: np.ndarray) -> label.Labels:
  """A stroke that covers no pixel by half is still a stroke: its darkest pixels stand for it."""
  _, symbol, text, rubric = cv2.split(soft)
  for value, plane in ((label.TEXT, cv2.max(text, rubric)), (label.SYMBOL, symbol)):
    peak = cv2.dilate(plane, np.ones((3, 3), np.uint8))
    labels[(plane > _FAINTEST) & (plane > peak - peak // 4) & (labels < label.SYMBOL)] = value
  return labels


def _show_through(rng: Rng, drawing: Drawing) -> Field:
  """The share of light that the other side of the leaf takes: the same ink, mirrored and soft."""
  staff, *others = cv2.split(drawing.planes)
  back = cv2.max(functools.reduce(cv2.max, others), staff // pick(rng, (1, 2)))[:, ::-1]
  back = np.roll(back, rng.integers(HALF, size=2) + 3, axis=(0, 1))
  strength = log_uniform(rng, 0.08, 0.5)
  return _blur(back, drawing.spacing * rng.uniform(0.055, 0.14)) * np.float32(strength / 255)


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
  return cv2.GaussianBlur(image, (0, 0), max(sigma, 0.2))
