import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import staffjax
from staffjax import nn
from staffjax._src.networks.folder import write_model
from tests.samples import handwriting, untrained

SMALL = {
  "sae": lambda rngs: nn.SAE(depth=2, filters=4, rngs=rngs),
  "unet": lambda rngs: nn.UNet(filters=(4, 4), rngs=rngs),
  "pixel_cnn": lambda rngs: nn.PixelCNN(filters=2, rngs=rngs),
  "discriminator": lambda rngs: nn.Discriminator(filters=(4, 4), hidden=4, patch=44, rngs=rngs),
}


@pytest.mark.parametrize(
  ("kind", "weights", "shape", "output"),
  [
    (nn.SAE, 1_157_377, (2, 100, 131, 1), (2, 100, 131, 1)),
    (nn.UNet, 45_685_569, (2, 100, 131, 1), (2, 100, 131, 1)),
    (nn.PixelCNN, 414_083, (2, 41, 41, 3), (2, 1, 1, 3)),
    (nn.Discriminator, 21_082_753, (2, 256, 256, 1), (2,)),
    (nn.Compact, None, (2, 100, 131, 1), (2, 100, 131, 3)),
  ],
)
def test_modules_have_their_published_sizes(kind, weights, shape, output):
  module = nnx.eval_shape(lambda: kind(rngs=nnx.Rngs(0)))
  images = jax.ShapeDtypeStruct(shape, jnp.float32)
  assert nnx.eval_shape(lambda module, x: module(x), module, images).shape == output
  count = sum(leaf.size for leaf in jax.tree.leaves(nnx.state(module, nnx.Param)))
  assert count == weights if weights else count < 500_000


@pytest.mark.slow
@pytest.mark.parametrize("kind", SMALL)
def test_gradients_under_pmap_equal_those_under_jit(kind):
  module = nnx.jit(lambda: SMALL[kind](nnx.Rngs(0)))()
  module.eval()
  graph, weights, rest = nnx.split(module, nnx.Param, ...)
  images = np.random.default_rng(0).random((2, 1, 44, 44, 1), np.float32)
  slopes = jax.grad(lambda w, x: jnp.square(nnx.merge(graph, w, rest)(x)).sum())
  apart = jax.tree.leaves(jax.pmap(slopes, in_axes=(None, 0))(weights, images))
  together = jax.tree.leaves(jax.jit(slopes)(weights, images[:, 0]))
  assert any(np.any(leaf) for leaf in together)
  for parts, whole in zip(apart, together, strict=True):
    np.testing.assert_allclose(np.sum(np.asarray(parts), 0), whole, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sae", "default"])
def test_a_pretrained_module_keeps_the_symbols(name):
  truth = handwriting(0, "bilevel", (300, 420), 24)
  module, ink = nn.pretrained(name), truth.labels > 0
  page = truth.page.gray[..., None] / np.float32(255)
  logits = staffjax.sliding_window(module, page, tile=256, halo=128)
  kept = logits[..., 0] > 0 if name == "sae" else logits[..., 2] > logits[..., 1]
  assert staffjax.score(ink * (1 + kept), truth.labels).symbol_f > 93


@pytest.mark.slow
def test_the_line_and_ink_networks_learn_through_their_module(tmp_path):
  write_model(untrained("line_ink"), tmp_path)
  graph, weights, rest = nnx.split(nn.pretrained(tmp_path), nnx.Param, ...)
  images = handwriting(0, "gray").page.gray[None, :200, :260, None] / np.float32(255)

  def staff_and_paper(weights):
    logits = nnx.merge(graph, weights, rest, copy=True)(images)
    assert logits.shape == (1, 200, 260, 3)
    return logits[..., :2].mean()

  gradients = jax.jit(jax.grad(staff_and_paper))(weights)["_network"]["network"]
  for part in ("line", "ink"):
    assert np.abs(gradients[part]["stem"]["kernel"][...]).sum() > 0


def test_bytes_are_refused_by_name():
  with pytest.raises(staffjax.StaffjaxError, match=r"SAE takes floats .* not uint8"):
    nn.pretrained("sae")(np.zeros((1, 8, 8, 1), np.uint8))
