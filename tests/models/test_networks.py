import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from staffjax._src.networks import assembly, unet
from staffjax._src.networks.architectures import PixelCnn, Sae, UNet
from staffjax._src.networks.blocks import trim
from staffjax._src.networks.layers import Weights, convolve
from tests.samples import untrained


def network_of(kind):
  model = untrained(kind)
  return assembly.assemble(model.architecture, 3, model.weights)


def noise(*shape):
  return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


def parameters(module):
  return sum(np.prod(leaf.shape) for leaf in jax.tree.leaves(nnx.state(module, nnx.Param)))


def shape_of(function, module, *shape):
  return nnx.eval_shape(function, module, jax.ShapeDtypeStruct(shape, np.uint8)).shape


def test_published_sae_has_the_papers_size_and_code():
  sae = assembly.outline(Sae(), 3)
  assert parameters(sae) == (25 * 96 + 96) + 5 * (25 * 96 * 96 + 96) + (25 * 96 + 1)
  assert shape_of(lambda net, x: net.encode(x), sae, 8, 256, 256, 1) == (8, 32, 32, 96)
  assert shape_of(lambda net, x: net(x), sae, 8, 256, 256, 1) == (8, 256, 256, 1)


def test_published_generator_has_six_layers_each_way():
  generator = assembly.outline(UNet(), 3)
  down = [(1, 64), (64, 128), (128, 256), (256, 512), (512, 512), (512, 512)]
  up = [(512, 512), (1024, 512), (1024, 256), (512, 128), (256, 64)]
  assert parameters(generator) == sum(25 * a * b + 3 * b for a, b in down + up) + 25 * 128 + 1
  assert shape_of(lambda net, x: net(x), generator, 2, 256, 256, 1) == (2, 256, 256, 1)


def test_published_discriminator_gives_one_logit_a_picture():
  critic = nnx.eval_shape(lambda: unet.Discriminator((64, 128, 256, 512), 128, 256, nnx.Rngs(0)))
  layers = [(1, 64), (64, 128), (128, 256), (256, 512)]
  dense = (16 * 16 * 512 + 1) * 128 + 129
  assert parameters(critic) == sum(25 * a * b + 3 * b for a, b in layers) + dense
  assert shape_of(lambda net, x: net(x.astype("f")), critic, 3, 256, 256, 1) == (3,)


def test_published_pixel_cnn_labels_the_centre_of_a_window():
  network = assembly.outline(PixelCnn(), 3)
  assert parameters(network) == (49 * 3 + 1) * 64 + 2 * (49 * 64 + 1) * 64 + (16 * 64 + 1) * 3
  assert shape_of(lambda net, x: net.windows(x), network, 32, 41, 41, 3) == (32, 3)


def test_refolded_sae_equals_the_papers_layers():
  sae, pixels = network_of("sae"), noise(2, 32, 48, 1)
  np.testing.assert_allclose(jax.jit(sae)(pixels), jax.jit(sae.as_published)(pixels), atol=1e-4)


def test_refolded_strides_equal_plain_ones():
  weights, x = Weights(5, 5, 3, 2, rngs=nnx.Rngs(0)), noise(1, 8, 12, 3) / np.float32(255)
  kernel = weights.kernel[...]
  np.testing.assert_allclose(unet.halved(weights, x), convolve(x, kernel, "SAME", 2), atol=1e-5)
  plain = jax.lax.conv_transpose(x, kernel, (2, 2), "SAME")
  np.testing.assert_allclose(unet.doubled(weights, x), plain, atol=1e-5)


@pytest.mark.slow
def test_dense_pixel_cnn_equals_window_by_window():
  network, pixels = network_of("pixel_cnn"), noise(1, 47, 50, 3)
  windows = np.lib.stride_tricks.sliding_window_view(pixels[0], (41, 41, 3)).reshape(-1, 41, 41, 3)
  dense = jax.nn.softmax(network.centre(pixels, jnp.float32)).reshape(-1, 3)
  np.testing.assert_allclose(dense, jax.nn.softmax(network.windows(windows)), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["compact", "junctions", "sae"])
def test_a_tile_with_its_halo_equals_the_whole_page(kind):
  network, pixels = network_of(kind), noise(1, 256, 256, 1)
  whole = trim(jax.jit(network)(pixels), 96)
  tile = jax.jit(lambda tiles: network.centre(tiles, jnp.float32))(trim(pixels, 96 - network.halo))
  np.testing.assert_allclose(tile, whole, atol=1e-4)


@pytest.mark.slow
def test_the_unet_reads_a_tile_in_windows_like_its_training_patches():
  network, pixels = network_of("unet"), noise(2, 136, 200, 1)
  tile = jax.jit(lambda tiles: network.centre(tiles, jnp.float32))(pixels)
  alone = trim(jax.jit(network)(pixels[:, 64:, 128:]), 4)
  np.testing.assert_allclose(tile[:, 64:, 128:], alone, atol=1e-4)
