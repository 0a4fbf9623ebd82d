"""`inference.decisions`, in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pipeline.decisions import order_of_ties
from staffjax._src.pipeline.traced.page import TracedPage


def likeliest(page: TracedPage, planes: UInt8[Array, "height width classes"]) -> Array:
  order = np.array(order_of_ties(planes.shape[2]), np.uint8)
  planes = planes.at[..., label.BACKGROUND].multiply(~page.bilevel)
  labels = jnp.asarray(order)[planes[..., order].argmax(-1)]
  return jnp.where(page.bilevel & (page.gray > 0), np.uint8(label.BACKGROUND), labels)


def rest_as_staff(page: TracedPage, symbols: Bool[Array, "height width"]) -> Array:
  marked = symbols.astype(jnp.uint8)
  thin = _eroded(_dilated(page.gray, 11, 1), 11, 1) - page.gray
  strong = (thin > 20) & (thin > _dilated(thin, 5, 1) // 2) & (_dilated(marked, 3, 3) == 0)
  staff = _dilated(_eroded(strong.astype(jnp.uint8), 1, 5), 1, 5)
  on_bilevel = (page.gray == 0) * (marked + np.uint8(label.STAFF))
  return jnp.where(page.bilevel, on_bilevel, staff + marked * np.uint8(label.SYMBOL))


def _dilated(picture: Array, height: int, width: int) -> Array:
  return jax.lax.reduce_window(picture, np.uint8(0), jax.lax.max, (height, width), (1, 1), "SAME")


def _eroded(picture: Array, height: int, width: int) -> Array:
  return ~_dilated(~picture, height, width)
