"""From the finder's maps to spans of line, and from those to bands and back."""

import types

import cv2
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from staffjax._src.networks.assembly import assemble
from staffjax._src.networks.hairlines import EVEN, FINE
from staffjax._src.pages.staves.bands import MIDDLE
from staffjax._src.pages.staves.maps import staff_maps
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pipeline import bands, centring, tracks
from tests.samples import handwriting, untrained

FACTOR, SHAPE, SPACING = 3, (204, 48), 7.0
WIDTH = tracks.STRIP * FACTOR


def staff(top, spacing=SPACING, lines=5, wave=0.0):
  """In the finder's picture."""
  x = np.arange(20.0, 361)
  made = (np.c_[x, top + n * spacing + wave * np.sin(x / 40)] for n in range(lines))
  return Staff(lines=tuple(made), spacing=spacing * (lines > 1), thickness=1)


def maps_of(staves):
  return (255 * staff_maps(staves, *SHAPE, 8) + 0.5).astype(np.uint8)


STAVES = [staff(20.3, wave=8), staff(90.6, 4.2), staff(125.2, 11, lines=4), staff(190, lines=1)]


@jax.jit
def _spans(maps):
  return tracks.find_spans(maps, None, jnp.int32(FACTOR), jnp.float32(FACTOR * SPACING))


def tracks_in(maps):
  """The x, y and spacing at each knot of each track, in the finder's picture, from the top down."""
  spans, knots = jax.device_get(_spans(maps)), np.linspace(0, 1, tracks.COLUMNS + 1)
  x = (spans.column[:, None] + knots.clip(spans.extent[:, :1], spans.extent[:, 1:])) * WIDTH
  points = np.stack(np.broadcast_arrays(x, spans.heights + 0.5, spans.spacing[:, None]), -1)
  points = (points / FACTOR - (0.5, 0.5, 0))[: spans.used]
  found = np.split(points, np.flatnonzero(~spans.joined[: spans.used])[1:])
  return sorted((track.reshape(-1, 3) for track in found if len(track)), key=lambda t: t[0, 1])


def assert_follow(found, staves):
  lines = [(line, each.spacing or SPACING) for each in staves for line in each.lines]
  assert len(found) == len(lines)
  for (x, y, spacing), (line, wanted) in zip((track.T for track in found), lines, strict=True):
    assert line[0, 0] - 10 < x[0] < line[0, 0] and line[-1, 0] < x[-1] < line[-1, 0] + 10
    within = (line[0, 0] < x) & (x < line[-1, 0])
    assert abs(y - np.interp(x, *line.T))[within].max() < 0.1 * wanted
    np.testing.assert_allclose(spacing, wanted, rtol=0.05)


def test_each_line_is_one_track_with_the_spacing_of_its_own_staff():
  assert_follow(tracks_in(maps_of(STAVES)), STAVES)


def test_a_gap_in_a_wavy_line_is_bridged_along_its_staff():
  maps = maps_of(STAVES)
  maps[:, 20:24, 0] = maps_of([STAVES[1], STAVES[2], STAVES[3]])[:, 20:24, 0]
  rest = Staff(lines=STAVES[0].lines[1:], spacing=SPACING, thickness=1)
  maps[:, 20:24, 0] |= maps_of([rest])[:, 20:24, 0]
  assert_follow(tracks_in(maps), STAVES)


def test_a_line_that_a_beam_pulls_aside_keeps_to_its_staff():
  true = staff(60)
  pulled = true.lines[-1].copy()
  pulled[:, 1] += 0.3 * SPACING * np.clip(2 - abs(pulled[:, 0] - 176) / 14, 0, 1)
  seen = Staff(lines=(*true.lines[:-1], pulled), spacing=SPACING, thickness=1)
  x, y, _ = tracks_in(maps_of([seen]))[-1].T
  assert abs(y - true.lines[-1][0, 1])[abs(x - 176) < 12].max() < 0.18 * SPACING


def test_lines_outside_every_staff_are_no_tracks():
  assert tracks_in(maps_of(STAVES) * np.uint8([1, 0])) == []


@pytest.mark.parametrize("dtype", [jnp.uint8, jnp.float32])
def test_a_network_that_copies_its_band_paints_the_page_along_the_lines(dtype):
  size = FACTOR * SHAPE[0], 8 * FACTOR * SHAPE[1]
  noise = np.random.default_rng(0).normal(size=size).astype(np.float32)
  page = 30 * cv2.GaussianBlur(noise, None, 6)

  def network(band):
    return types.SimpleNamespace(symbol=band[..., MIDDLE], risk=band[:, ::4, 0])

  def read(spans):
    reader = bands.LineReader(
      network=network,
      shades=lambda y, x: jnp.asarray(page)[y.clip(0, size[0] - 1), x.clip(0, size[1] - 1)],
      spans=spans,
      factor=jnp.int32(FACTOR),
      margin=3,
      chunk=128,
    )
    return reader.read(size, dtype)

  painted = jax.jit(read)(_spans(maps_of(STAVES)))
  staff_plane = np.asarray(painted.staff)[bands.ABOVE :][: size[0], : size[1]]
  assert painted.chunks > 10
  errors = abs(np.asarray(bands.symbol_logits(staff_plane)) - page)[staff_plane > 0]
  assert errors.max() < 0.2 < page.std() / 5
  x, rows = np.arange(21 * FACTOR, 360 * FACTOR), np.arange(size[0])[:, None]
  away = np.min(
    [
      abs((rows + 0.5) / FACTOR - 0.5 - np.interp(x / FACTOR, *line.T)) / (each.spacing or SPACING)
      for each in STAVES
      for line in each.lines
    ],
    axis=0,
  )
  assert staff_plane[:, x][away < 0.2].all() and not staff_plane[:, x][away > 0.4].any()


def test_the_ink_networks_centre_is_its_plain_form_inside_the_halo():
  model = untrained("line_ink")
  network, halo = assemble(model.architecture, 3, model.weights).ink, model.architecture.halo
  tiles = handwriting(0, "colour").page.pixels[None, :256, :288]
  plain, (centre,) = jax.jit(lambda x: (network(x), network.centre(x, jnp.float32)))(tiles)
  # It answers in bytes, which hold only so much.
  wanted = ((FINE * plain[:, halo:-halo, halo:-halo, 0] + EVEN).round() - EVEN) / FINE
  misses = abs(centre.clip(-7, 7) - wanted.clip(-7, 7))
  assert misses.max() < 1.01 / FINE and (misses > 1e-3).mean() < 1e-3


@pytest.mark.parametrize("at_once", [True, False])
@pytest.mark.parametrize("error", [-1.2, 0.0, 0.7])
def test_spans_move_onto_their_lines_and_notes_do_not_pull_them(error, at_once):
  gentle = staff(20.3, wave=2)
  spans = _spans(maps_of([gentle]))
  rows, columns = np.indices((FACTOR * SHAPE[0], 8 * FACTOR * SHAPE[1]))
  page = np.full(rows.shape, 235, np.float32)
  centres = [
    np.interp((columns[0] + 0.5) / FACTOR - 0.5, *line.T) * FACTOR + (FACTOR - 1) / 2 + error
    for line in gentle.lines
  ]
  for centre in centres:
    page -= 200 * np.clip(1.5 - abs(rows - centre), 0, 1)
  for x in range(150, 1000, 90):
    cv2.ellipse(page, (x, round(centres[2][x] + 10)), (13, 10), 0, 0, 360, 20, -1)

  def shades(y, x):
    return jnp.asarray(page)[y.clip(0, len(page) - 1), x.clip(0, page.shape[1] - 1)]

  moved = jax.jit(lambda s: centring.centred(s, shades, jnp.int32(FACTOR), at_once=at_once))(spans)
  x = (np.asarray(spans.column)[: spans.used] + 0.5) * WIDTH
  found = np.asarray(moved.heights)[: spans.used, tracks.COLUMNS // 2]
  misses = np.min([abs(found - np.interp(x - 0.5, columns[0], c)) for c in centres], axis=0)
  assert np.quantile(misses[(x > 100) & (x < 1000)], 0.9) < 0.25
