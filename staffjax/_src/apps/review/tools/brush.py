"""The brush and the box: which pixels a rough gesture means, and the labels that they get."""

import dataclasses
import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.apps.review.tools import ink
from staffjax._src.apps.review.tools.ink import Window
from staffjax._src.pages import labels as label
from staffjax._src.pages.corrections.entries import Patch
from staffjax._src.pages.corrections.patches import decode_labels, encode_patch
from staffjax._src.pages.page import Mask, Page
from staffjax._src.pages.staves.geometry import axes
from staffjax._src.pages.staves.staff import Polyline, Staff

_ALONG_DEGREES = 20
# A stretch of line between two strokes may be part of a symbol up to this many spacings: where a
# gesture is no wider than one symbol, and where it may hold neighbours.
_ONE_SYMBOL, _BRIDGE_ALONE, _BRIDGE_AMONG_OTHERS = 2.6, 1.3, 0.7
_CRUMB = 0.25  # In spacings. A dot is larger.
_LARGEST_SPECK = 1.5  # In spacings across the staff. A scrap of line may be any length.


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class _Cover:
  """What a gesture covers in its window.

  Attributes:
    core: The part of `region` that is surely meant.
    traced: The part that the pointer itself went over.
    along: The part where it followed a staff line.
  """

  region: Mask
  core: Mask
  traced: Mask
  along: Mask


def brush(
  page: Page, staves: Sequence[Staff], path: Polyline, radius: float, value: int, *, follow: bool
) -> Patch | None:
  """The patch for a stroke along `path`; None if it meets nothing to label.

  Args:
    value: The label to give.
    follow: Follow the ink. Otherwise every pixel under the brush gets the label.
  """
  window = ink.window_around(page, staves, path, radius)
  cover = _Cover(
    region=window.near([path], radius),
    core=window.near([path], radius / 2),
    traced=window.near([path], 0.8 * radius),
    along=_parts_along_lines(window, path, radius),
  )
  return _patch(window, staves, cover, value, follow)


def box(
  page: Page, staves: Sequence[Staff], corners: Polyline, value: int, *, follow: bool
) -> Patch | None:
  """As `brush`, for the rectangle between two corners."""
  (left, top), (right, bottom) = np.rint(corners.min(axis=0)), np.rint(corners.max(axis=0))
  window = ink.window_around(page, staves, corners, 0)
  region = window.polygon(np.array([[left, top], [right, top], [right, bottom], [left, bottom]]))
  # A flat box around one line means that line.
  along = region & (min(bottom - top, right - left) < window.spacing < right - left)
  cover = _Cover(region=region, core=region, traced=along, along=along)
  return _patch(window, staves, cover, value, follow)


def bare_lines(page: Page, staff: Staff, lines: Sequence[Polyline]) -> Patch | None:
  """The patch that labels some of a staff's lines, wherever no symbol crosses them."""
  if not lines:
    return None
  window = ink.window_around(page, [staff], np.concatenate(lines), 0)
  only = Staff(lines=tuple(lines), spacing=staff.spacing, thickness=staff.thickness)
  bands = ink.line_bands(window, [only])
  labels = np.full(bands.shape, label.UNLABELLED, np.uint8)
  _take_as_line(labels, window, _bare(window, bands), ink.grown(bands, 2))
  return encode_patch(labels, window.left, window.top)


def speck(
  page: Page, staves: Sequence[Staff], shown: label.Labels, point: np.ndarray, reach: float
) -> Patch | None:
  """The patch that takes out the loose piece of symbol nearest to a point, if it is small."""
  spacing = ink.usual_spacing(page, staves)
  window = ink.window_around(page, staves, point[None], reach + 6 * spacing)
  kept = shown[window.part] >= label.SYMBOL
  y, x = np.nonzero(kept)
  away = np.hypot(x + window.left - point[0], y + window.top - point[1])
  if not away.size or away.min() > reach + 1:
    return None
  pieces = cv2.connectedComponents(kept.view(np.uint8))[1]
  piece = pieces == pieces[y[away.argmin()], x[away.argmin()]]
  along, across = np.ptp(np.argwhere(piece)[:, ::-1] @ axes(window.angle).T, axis=0) / spacing
  if across > _LARGEST_SPECK or (along > _LARGEST_SPECK and across > 0.5):
    return None
  labels = np.where(piece, label.BACKGROUND, label.UNLABELLED).astype(np.uint8)
  labels[piece & ink.line_bands(window, staves)] = label.STAFF
  return encode_patch(labels, window.left, window.top)


def with_crumbs(patch: Patch, shown: label.Labels, spacing: float) -> Patch:
  """Also clears the crumbs that a patch would leave of the symbols that it takes from `shown`."""
  size = max(2, round(_CRUMB * spacing))
  values = decode_labels(patch.png, shown.shape)
  left, top = max(patch.left - size - 1, 0), max(patch.top - size - 1, 0)
  right, bottom = patch.left + values.shape[1] + size + 1, patch.top + values.shape[0] + size + 1
  before = shown[top:bottom, left:right] >= label.SYMBOL
  labels = np.full(before.shape, label.UNLABELLED, np.uint8)
  labels[patch.top - top :, patch.left - left :][: len(values), : values.shape[1]] = values
  kept = before & (labels == label.UNLABELLED)
  crumbs = ink.pieces_touching(ink.small_pieces(kept, size), ink.grown(before & ~kept, 1))
  labels[crumbs] = label.BACKGROUND
  return encode_patch(labels, left, top) or patch


def _patch(
  window: Window, staves: Sequence[Staff], cover: _Cover, value: int, follow: bool
) -> Patch | None:
  region, core, along = cover.region, cover.core, cover.along
  labels = np.full(region.shape, label.UNLABELLED, np.uint8)
  if not follow:
    # The paper of a bilevel page is known, and no label makes ink of it.
    labels[region & window.ink if window.bilevel and value else region] = value
    return encode_patch(labels, window.left, window.top)

  bands = ink.line_bands(window, staves)
  bare = _bare(window, bands)
  if value == label.STAFF:
    if not (bands & core).any():  # A line of no staff that is known, such as a ledger line.
      bare = _bare(window, region)
    _take_as_line(labels, window, bare & region, region)
  elif value == label.BACKGROUND:
    strokes = window.ink & ~bare
    grazed = ink.pieces_touching(strokes, ~region) & ~ink.pieces_touching(strokes & region, core)
    labels[region & ~ink.grown(grazed, 1)] = label.BACKGROUND
    # A line runs on under a blot.
    hidden = window.ink & (labels == label.BACKGROUND) & ink.line_cores(window, staves)
    labels[(region & bare | hidden) & ~along] = label.STAFF
  else:
    window = ink.without_show_through(window, core & (along | ~bare))
    window = ink.with_faint_hairlines(window, cover.traced)
    meant = _symbols(window, bands, cover) | (window.ink & along)
    labels[ink.pieces_touching(meant, core)] = value
  return encode_patch(labels, window.left, window.top)


def _bare(window: Window, bands: Mask) -> Mask:
  """Thin ink in `bands`, without the hairlines that only cross them."""
  thin = ink.thin_ink(window, bands)
  crossing = ink.grown(thin & ~ink.grown(bands, 1), 2)
  return thin & ink.grown(bands, 1) & ~crossing


def _take_as_line(labels: label.Labels, window: Window, line: Mask, region: Mask) -> None:
  """Also clears the line's pale rim, which a method may have kept as symbol."""
  rim = ink.grown(line, 3) & region & ~ink.grown(window.ink & ~line, 2)
  labels[rim & ~window.ink] = label.BACKGROUND
  labels[line] = label.STAFF


def _symbols(window: Window, bands: Mask, cover: _Cover) -> Mask:
  """The covered ink without bare line, but with the bits of line that close a shape."""
  covered = window.ink & cover.region
  strokes = covered & ~(ink.thin_ink(window, bands) & ink.grown(bands, 1))
  upright = abs(window.angle) <= 45
  alone = cover.core.any(axis=0 if upright else 1).sum() <= _ONE_SYMBOL * window.spacing
  bridge = _BRIDGE_ALONE if alone else _BRIDGE_AMONG_OTHERS
  across, along = (2 * round(share * window.spacing / 2) + 1 for share in (0.35, bridge))
  tall, wide = np.ones((across, 1), np.uint8), np.ones((1, along), np.uint8)
  if not upright:
    tall, wide = tall.T, wide.T
  shadow = cv2.dilate(strokes.view(np.uint8), tall)
  strokes = covered & shadow.view(bool)
  bridges = covered & ~strokes & cv2.morphologyEx(shadow, cv2.MORPH_CLOSE, wide).view(bool)

  # A bridge that closes a shape has a hole on one side of it, and open paper on the other.
  paper = ~(strokes | bridges)
  _, pieces, stats, _ = cv2.connectedComponentsWithStats(paper.view(np.uint8), connectivity=4)
  holes = paper & (stats[:, cv2.CC_STAT_AREA] < window.spacing**2)[pieces]
  inner, outer = (ink.pieces_touching(bridges, ink.grown(m, 1)) for m in (holes, paper & ~holes))
  return strokes | (inner & outer) | (bridges & ~ink.pieces_touching(bridges, ~cover.traced))


def _parts_along_lines(window: Window, path: Polyline, radius: float) -> Mask:
  """Under the brush where it moves with the staff, cut square at both ends of each such move."""
  along, across = axes(window.angle)
  mask = np.zeros(window.ink.shape, bool)
  corners = cv2.approxPolyDP(path.astype(np.float32), max(1.0, radius / 3), False)[:, 0]
  # The top of a ring moves with the staff too, but not for long.
  least = radius if np.ptp(path @ across) < 0.4 * window.spacing else 1.5 * window.spacing
  for start, end in itertools.pairwise(corners):
    run, rise = abs((end - start) @ along), abs((end - start) @ across)
    if run > least and rise <= run * np.tan(np.radians(_ALONG_DEGREES)):
      side = across * radius
      mask |= window.polygon(np.array([start - side, end - side, end + side, start + side]))
  return mask
