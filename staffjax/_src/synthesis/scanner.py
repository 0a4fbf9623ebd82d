"""Turns a drawing into what a scanner or camera delivers, with the labels that go with it."""

import functools
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Pixels
from staffjax._src.synthesis.chance import Field, Rng, chance, clouds, grain, log_uniform, pick
from staffjax._src.synthesis.drawing import HALF, Drawing, exact_labels
from staffjax._src.synthesis.paper import page_edge, paper, surround

# The share of red, green and blue light that an ink takes, at full strength.
_BLACK, _BROWN = (1.0, 1.0, 1.0), (0.8, 0.92, 1.0)
_RED, _BLUE, _OCHRE = (0.25, 0.85, 0.9), (0.9, 0.7, 0.4), (0.3, 0.55, 1.0)
_LUMA = np.array([0.299, 0.587, 0.114])
_RIM = 89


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
  rng: Rng, drawing: Drawing, *, colour: bool, papers: Sequence[Gray] = ()
) -> tuple[Pixels, label.Labels]:
  """A gray or colour picture of the drawing on paper. Stains and borders are background."""
  labels = exact_labels(drawing.planes)
  shape = labels.shape
  digital = chance(rng, 0.35 if drawing.printed else 0.1)
  fineness = min(1.0, max(drawing.spacing, 14) / 22)
  crisp = digital and chance(rng, 0.4)
  soft = _blur(drawing.planes, 0.2 if crisp else log_uniform(rng, 0.45, 1.4) * fineness)
  # Labels of handwriting keep a stroke's faint rim, as thresholds set by people do.
  thinning = 1.0 if digital or drawing.printed else rng.uniform(1.0, 1.8)
  if thinning == 1:
    labels = _with_rims(labels, soft)
  response = (np.linspace(0, 1, 256) ** thinning).astype("f")
  covers = [cv2.LUT(plane, response) for plane in cv2.split(soft)]
  inks = _inks(rng, digital)
  sheet, tint = np.full(shape, 1.0 if crisp else rng.uniform(0.8, 1), np.float32), np.ones(3)
  if not digital:
    sheet = paper(rng, shape, papers) * np.float32(rng.uniform(0.72, 0.97))
    tint = 1 + rng.uniform(-0.05, 0.28) * np.array([0.35, 0.0, -0.9]) + rng.normal(0, 0.015, 3)
    covers[0] *= _flow(rng, shape, drawing.spacing)
    flow = _flow(rng, shape, drawing.spacing)
    covers[1:] = [cover * flow for cover in covers[1:]]
    if chance(rng, 0.3):
      sheet *= 1 - rng.uniform(0.08, 0.33) * inks[1].max() * _bleed_through(rng, drawing)

  if not colour:
    inks, tint = inks @ _LUMA[:, None], np.ones(1)
  translucent = not digital and chance(rng, 0.5)
  channels = []
  for (line, *rest), shade in zip(inks.T.tolist(), tint.tolist(), strict=True):
    marks = functools.reduce(np.maximum, [c * s for c, s in zip(covers[1:], rest, strict=True)])
    lines = covers[0] * line
    light = (1 - lines) * (1 - marks) if translucent else 1 - np.maximum(lines, marks)
    channels.append(light * sheet * shade)
  if not digital and chance(rng, 0.16):
    outside, desk = surround(rng, shape)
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


def _inks(rng: Rng, digital: bool) -> np.ndarray:
  """The light taken by staff, symbols, text and rubrics: four rows of red, green and blue."""
  if digital:
    black = np.array([_BLACK] * 4) * pick(rng, (1, rng.uniform(0.75, 1)))
    return black * [[pick(rng, (1, 1, 1, rng.uniform(0.4, 1)))], [1], [1], [1]]
  strength = rng.uniform(0.72, 1.0) if chance(rng, 0.75) else rng.uniform(0.38, 0.72)
  main = np.array(pick(rng, (_BLACK, _BROWN))) * strength
  lines = pick(rng, (main, main, main, np.array(_RED) * strength, np.array(_BROWN) * strength))
  if chance(rng, 0.03):
    lines = np.array(_OCHRE) * strength
  if chance(rng, 0.6):
    lines = lines * rng.uniform(0.3, 1)
  rubric = np.array(pick(rng, (_RED, _RED, _RED, _BLUE))) * rng.uniform(0.65, 1)
  return np.clip(np.array([lines, main, main, rubric]) * rng.normal(1, 0.03, (4, 3)), 0, 1)


def _flow(rng: Rng, shape: tuple[int, int], spacing: float) -> Field:
  """How fully the ink took, up to 1."""
  uneven = rng.uniform(0, 0.15) * (1 + clouds(rng, shape, spacing * log_uniform(rng, 0.4, 5)))
  mottled = rng.uniform(0, 0.09) * (1 + clouds(rng, shape, rng.uniform(1.5, 5)))
  return np.clip(1 - uneven - mottled, 0.4, 1)


def _bleed_through(rng: Rng, drawing: Drawing) -> Field:
  """The other side of the leaf: the same kind of ink, mirrored and soft."""
  staff, *others = cv2.split(drawing.planes)
  back = cv2.max(functools.reduce(cv2.max, others), staff // 2)[:, ::-1]
  back = np.roll(back, rng.integers(HALF, size=2) + 3, axis=(0, 1))
  return _blur(back, drawing.spacing * rng.uniform(0.05, 0.14)) * np.float32(1 / 255)


def _blur(image: np.ndarray, sigma: float) -> np.ndarray:
  return cv2.GaussianBlur(image, (0, 0), max(sigma, 0.2))
