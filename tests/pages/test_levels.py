import jax
import jax.numpy as jnp
import numpy as np

from staffjax._src.pages.levels import apply_levels, measure_levels

SHADES = np.arange(256, dtype=np.uint8)[:, None]


def test_levels_round_alike_whether_or_not_the_product_and_the_sum_are_fused():
  rng, in_jax = np.random.default_rng(0), jax.jit(lambda levels: apply_levels(SHADES, levels, jnp))
  for ink, paper in [(70, 250), *np.sort(rng.integers(256, size=(300, 2)))]:
    page = np.full((64, 64, 1), paper, np.uint8)
    page[:24] = ink
    levels = measure_levels(page)
    apart, fused = apply_levels(SHADES, levels), apply_levels(SHADES, levels.astype(float))
    np.testing.assert_array_equal(apart, fused, f"ink {ink}, paper {paper}")
    np.testing.assert_array_equal(apart, in_jax(levels))
