"""Patches for the cell losses, which also need each pixel's role at a junction."""

from collections.abc import Sequence

import cv2
import numpy as np

from staffjax._src.data.patches import junctions
from staffjax._src.data.patches.cache import Entry
from staffjax._src.data.patches.crops import Patch
from staffjax._src.data.synthesis.chance import Rng, chance, clouds, log_uniform, pick
from staffjax._src.data.synthesis.drawing import exact_labels
from staffjax._src.data.synthesis.scanner import with_hairlines
from staffjax._src.networks.architectures import round_up
from staffjax._src.pages.page import Gray
from staffjax._src.pages.staves.maps import NO_LINE, line_offsets, line_reach
from staffjax._src.pages.staves.staff import Polyline, Staff
from staffjax._src.training.recipe import Recipe
from staffjax._src.training.tasks.patches import Cutting, cut, finish


def compact_patch(
  rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray], at: np.ndarray | None
) -> Patch:
  """A labeller's patch with its "roles"."""
  cutting = cut(rng, entry, recipe, papers, at, (recipe.patches.size,) * 2)
  patch, flipped = finish(rng, cutting, recipe)
  return patch | {"roles": np.flip(_roles(cutting, hairlines=False), flipped)}


def cascade_patch(
  rng: Rng, entry: Entry, recipe: Recipe, papers: Sequence[Gray], at: np.ndarray | None
) -> Patch:
  """A labeller's patch with its "roles", the "offsets" of its lines and their "spacing"."""
  # A cascade looks further along the lines than across them, so its patches are wide.
  size, stride = recipe.patches.size, recipe.network.stride
  height, width = round_up(size * 3 // 4, stride), round_up(size * 11 // 8, stride)
  cutting = cut(rng, entry, recipe, papers, at, (height, width), balance=True)
  staves = cutting.crop.staves() if cutting.moved_lines is None else []
  lines = cutting.moved_lines or [line for staff in staves for line in staff.lines]
  spacing = cutting.crop.spacing
  lines = _as_found(rng, lines, staves, spacing)
  if cutting.coarse:
    lines, spacing = [2 * line + 0.5 for line in lines], 2 * spacing
  patch, flipped = finish(rng, cutting, recipe)
  offsets = np.flip(line_offsets(lines, height // 4, width // 4, 4, line_reach(spacing)), flipped)
  return patch | {
    "roles": np.flip(_roles(cutting, hairlines=True), flipped),
    "offsets": np.where((0 in flipped) & (offsets != NO_LINE), -offsets, offsets),
    "spacing": np.array(spacing * rng.normal(1, 0.04), np.float32),
  }


def _roles(cutting: Cutting, hairlines: bool) -> junctions.Roles:
  whole, planes = cutting.labels, cutting.planes
  if planes is not None:
    # From the undamaged page, where noise does not pass for thin strokes.
    whole = with_hairlines(exact_labels(planes), planes) if hairlines else exact_labels(planes)
  roles = junctions.roles(whole, cutting.crop.spacing) * (whole == cutting.labels)
  if cutting.coarse:
    return cv2.resize(roles, None, fx=2, fy=2, interpolation=cv2.INTER_NEAREST)
  return roles


def _as_found(
  rng: Rng, lines: list[Polyline], staves: Sequence[Staff], spacing: float
) -> list[Polyline]:
  """The lines with the staff finder's errors: a little off, too long, and at times one too many."""
  if staves and chance(rng, 0.08):
    staff, side = pick(rng, staves), pick(rng, (0, -1))
    lines = [*lines, staff.lines[side] + (0, spacing * (1 if side else -1))]
  error, found = spacing * log_uniform(rng, 0.008, 0.04), []
  drifts = clouds(rng, (3 * len(lines) + 1, max(map(len, lines), default=0) + 2), 3)[::3]
  for line, drift, (bias, more) in zip(
    lines, drifts, rng.normal(size=(len(lines), 2)), strict=False
  ):
    longer = np.concatenate([line[:1], line, line[-1:]])
    longer[0, 0] -= spacing * (0.3 + abs(more))
    longer[-1, 0] += spacing * (0.3 + abs(more))
    longer[:, 1] += error * (drift[: len(longer)] + 0.7 * bias)
    found.append(longer)
  return found
