"""`Page.of`, in JAX."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt8

from staffjax._src.pages.polarity import is_negative

# OpenCV's weights of red, green and blue, out of 2**15.
_LUMA = np.array([9798, 19235, 3735], np.int32)


class TracedPage(NamedTuple):
  """Dark ink on light paper: in one channel, and in as many as the page has."""

  gray: UInt8[Array, "height width"]
  colours: UInt8[Array, "height width channels"]
  bilevel: Bool[Array, ""]

  @property
  def shape(self) -> tuple[int, int]:
    return self.gray.shape[0], self.gray.shape[1]

  @classmethod
  def of(cls, pixels: Array) -> "TracedPage":
    pixels = jnp.atleast_3d(pixels)
    gray = pixels[..., 0]
    if pixels.shape[2] == 3:
      gray = (((pixels * _LUMA).sum(2) + 2**14) >> 15).astype(jnp.uint8)
    low, high = gray.min(), gray.max()
    bilevel = ((gray == low) | (gray == high)).all()
    gray = jnp.where(bilevel, (gray == high) * np.uint8(255), gray)
    negative = is_negative(gray, jnp)
    gray, pixels = (jnp.where(negative, ~picture, picture) for picture in (gray, pixels))
    return cls(gray, jnp.where(bilevel, gray[..., None], pixels), bilevel)
