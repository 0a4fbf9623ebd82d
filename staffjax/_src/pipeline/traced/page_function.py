"""A whole method as one pure JAX function, from a page's bytes to its labels."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt8

from staffjax._src.networks.folder import Model, Reading
from staffjax._src.pages.levels import measure_levels, no_levels
from staffjax._src.pipeline import scale
from staffjax._src.pipeline.canvas import onto_canvas
from staffjax._src.pipeline.devices import products_in
from staffjax._src.pipeline.engine import LARGEST_SIDE
from staffjax._src.pipeline.framing import or_plain, turn_for, zoom_for
from staffjax._src.pipeline.program import Program
from staffjax._src.pipeline.traced import decisions
from staffjax._src.pipeline.traced.page import TracedPage
from staffjax._src.pipeline.traced.resampling import Affine, resampled
from staffjax._src.system.errors import UsageError

Labels = UInt8[Array, "height width"]
# The canvas of a resampled page has room for this zoom, or else for `LARGEST_SIDE` pixels a side.
_ROOM = 3


def page_function(
  program: Program, models: Mapping[str, Model], ink: float
) -> Callable[[Any], Labels]:
  # Pages differ in their number of tiles and cells, so a batch of them goes one after another.
  @jax.jit
  @jax.custom_batching.sequential_vmap
  def of_one(pixels: Array) -> Labels:
    return _labels(program, models, TracedPage.of(pixels), ink)

  def labels(page: Any) -> Labels:
    """The uint8 labels of a uint8 page of shape (height, width) or (height, width, 3)."""
    shape, dtype = getattr(page, "shape", ()), getattr(page, "dtype", type(page).__name__)
    if dtype != np.uint8 or len(shape) < 2 or shape[2:] not in ((), (1,), (3,)) or 0 in shape:
      raise UsageError(
        "page_function takes a uint8 array of shape (height, width) or (height, width, 3), not "
        f"{dtype} of shape {shape}. For a batch, use jax.vmap."
      )
    return of_one(page)

  return labels


def _labels(program: Program, models: Mapping[str, Model], page: TracedPage, ink: float) -> Labels:
  shape, reading = program.labeller, models["labeller"].reading
  assert shape
  weights = {role: jax.tree.map(jnp.asarray, model.weights) for role, model in models.items()}
  pixels = page.colours if shape.colour else page.gray[..., None]
  measured = measure_levels(pixels, balance=shape.balanced, xp=jnp)
  levels = jnp.where(page.bilevel, no_levels(1), measured)
  spacing, angle = _geometry(models["scale"].architecture, weights["scale"], page.gray)
  metadata = {"size": jnp.array(page.shape, jnp.int32), "spacing": spacing, "levels": levels}
  metadata |= {"bilevel": page.bilevel, "ink": jnp.where(page.bilevel, 0, np.float32(ink))}

  def as_it_is() -> Labels:
    size = page.shape
    room = (*program.canvas(size), pixels.shape[2])
    canvas = onto_canvas(pixels, page.bilevel, program.tiler.halo[0], room)
    answer = program(size, weights, canvas, metadata | {"spacing": or_plain(spacing)})
    return answer["outputs"][: size[0], : size[1], 0]

  if reading.spacing:
    zoom = zoom_for(jnp.where(spacing > 0, spacing, reading.usual_spacing), reading.spacing, jnp)
    quarter, skew = turn_for(angle, jnp)
    framed = functools.partial(
      _framed, program, weights, reading, page, pixels, metadata, zoom, 90 * quarter + skew
    )
    labels = jax.lax.cond((zoom == 1) & (quarter == 0) & (skew == 0), as_it_is, framed)
  else:
    labels = as_it_is()
  return decisions.rest_as_staff(page, labels > 0) if shape.selectional else labels


def _geometry(architecture: Any, weights: Any, gray: Array) -> tuple[Array, Array]:
  levels = scale.pyramid(gray, jnp)

  def look(count: int) -> tuple[Array, ...]:
    with products_in("float32"):
      votes = scale.window_votes(architecture, weights, scale.windows(levels, count, jnp))
      return scale.tally(votes, jnp)

  first = look(scale.GLANCE)
  spacing, angle, _ = jax.lax.cond(
    first[2] >= scale.SETTLED, lambda: first, lambda: look(scale.LOOK)
  )
  return spacing, jnp.where(spacing > 0, angle.round(1), 0)


def _framed(
  program: Program,
  weights: Any,
  reading: Reading,
  page: TracedPage,
  pixels: Array,
  metadata: Mapping[str, Array],
  zoom: Array,
  degrees: Array,
) -> Labels:
  """Scales and turns the page, labels it, and takes the probabilities back."""
  size = page.shape
  diagonal = math.ceil(math.hypot(*size)) + 3
  side = max(diagonal, min(_ROOM * diagonal, LARGEST_SIDE))
  affine = Affine.of(size, zoom, degrees, side)
  program = dataclasses.replace(program, probabilities=True)
  halo, room = program.tiler.halo[0], program.canvas((side, side))
  filled = affine.size + program.tile + 2 * halo
  canvas = resampled(
    pixels,
    lambda points: affine.to_page(points - halo),
    1 / affine.zoom,
    room,
    filled,
    page.bilevel,
  )
  bilevel = page.bilevel & ((canvas == 0) | (canvas == 255)).all()
  spacing = or_plain(metadata["spacing"] * affine.zoom)
  metadata = {**metadata, "size": affine.size, "bilevel": bilevel, "spacing": spacing}
  planes = program((side, side), weights, canvas, metadata)["outputs"][..., 1:]
  planes = resampled(planes, affine.to_frame, affine.zoom, size, np.array(size), cubic=False)
  if program.labeller and program.labeller.selectional:
    least = 255 * jnp.where(page.bilevel, reading.threshold[0], reading.threshold[1])
    return (planes[..., 1] > least).astype(jnp.uint8)
  return decisions.likeliest(page, planes)
