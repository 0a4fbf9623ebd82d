import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from staffjax._src.networks import assembly
from staffjax._src.networks.architectures import LineInk
from staffjax._src.networks.dense import overlap_add, taps
from staffjax._src.networks.products import moved, narrowed

SHAPE = LineInk(line_widths=(8, 8, 8), line_dilations=(1, 2), ink_widths=(8, 8, 8), ink_depth=1)


@functools.cache
def network(classes=3):
  return assembly.assemble(SHAPE, classes, assembly.initial_weights(SHAPE, classes))


def noise(*shape, seed=0):
  return np.random.default_rng(seed).integers(256, size=shape, dtype=np.uint8)


@pytest.mark.parametrize("step", [1, 3])
def test_taps_and_their_transpose_have_the_gradients_of_the_plain_forms(step):
  def rolled(x):
    return jnp.concatenate([jnp.roll(x, by, axis=1) for by in (step, 0, -step)], axis=-1)

  x, wide = noise(2, 7, 4).astype("f"), noise(2, 7, 12, seed=1).astype("f")
  (ours, back), (plain, plain_back) = jax.vjp(lambda x: taps(x, step), x), jax.vjp(rolled, x)
  np.testing.assert_array_equal(ours, plain)
  np.testing.assert_array_equal(back(wide), plain_back(wide))
  np.testing.assert_array_equal(jax.vjp(lambda w: overlap_add(w, step), wide)[1](x)[0], plain)


def test_bfloat16_by_its_bits_is_the_plain_kind_with_the_same_gradient():
  x = np.random.default_rng(0).normal(0, 30, (4, 999)).astype("f")

  def ours(x):
    return moved(jnp.transpose, narrowed(x, jnp.bfloat16))

  found, back = jax.vjp(jax.jit(ours), x)
  wanted, plain_back = jax.vjp(lambda x: x.astype(jnp.bfloat16).T, x)
  np.testing.assert_array_equal(found, wanted)
  np.testing.assert_array_equal(back(wanted), plain_back(wanted))


def test_the_line_network_sees_no_further_than_its_reach():
  margin, run = 4 * SHAPE.reach, jax.jit(network().line.__call__)
  bands, other = noise(1, 2 * margin + 64, 40), noise(1, 2 * margin + 64, 40, seed=1)
  other[:, 24:-24] = bands[:, 24:-24]
  before, after = run(bands).symbol[0], run(other).symbol[0]
  centre = np.s_[24 + margin : -24 - margin]
  np.testing.assert_allclose(before[centre], after[centre], atol=1e-5)
  assert abs(before - after)[24 + 16 : 24 + 24].max() > 1e-3


def test_the_ink_network_sees_no_further_than_its_halo():
  side, run = 2 * SHAPE.halo + 96, jax.jit(network().ink.__call__)
  pixels, other = noise(1, side, side, 3), noise(1, side, side, 3, seed=1) // 2
  other[:, 32:-32, 32:-32] = pixels[:, 32:-32, 32:-32]
  change = np.abs(run(pixels) - run(other))[0]
  inner = np.s_[32 + SHAPE.halo : -32 - SHAPE.halo]
  assert change[inner, inner].max() < 1e-4 < change[64:72, inner].max()


def test_gray_in_one_channel_or_three_is_the_same_ink():
  gray, run = noise(1, 64, 64, 1), jax.jit(network(4).ink.__call__)
  assert run(gray).shape == (1, 64, 64, 2)
  np.testing.assert_allclose(run(gray), run(np.repeat(gray, 3, axis=3)), atol=1e-3)
