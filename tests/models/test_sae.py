import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import pytest
from flax import nnx

from staffjax._src.apps.cli.main import run
from staffjax._src.networks import assembly, sae, winograd
from staffjax._src.networks.architectures import Sae
from staffjax._src.networks.bands import in_bands
from staffjax._src.networks.blocks import trim
from staffjax._src.networks.folder import Model, Reading, write_model
from staffjax._src.networks.layers import convolve
from staffjax._src.networks.unrolled import convolve_by_products

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("size", "rows", "columns"), [(5, 13, "SAME"), (3, 10, "VALID")])
def test_winograd_in_bands_equals_a_plain_convolution(size, rows, columns):
  x, kernel = (RNG.normal(size=s).astype("f") for s in [(2, rows, 7, 3), (size, size, 3, 2)])
  wanted = convolve(x, kernel, [(0, 0), (size // 2,) * 2] if columns == "SAME" else "VALID")
  found = jax.jit(lambda x: in_bands(winograd.convolution(kernel, columns), x, 4, size - 1))(x)
  np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "colour", "size"), [(2, True, (44, 20)), (3, False, (136, 24))])
def test_a_wide_sae_in_several_bands_equals_the_papers_layers(depth, colour, size):
  shape = Sae(depth=depth, filters=48, colour=colour)
  weights = assembly.initial_weights(shape, 3)
  biases = {k: RNG.normal(0, 0.1, w.shape).astype("f") for k, w in weights.items() if "bias" in k}
  sae = assembly.assemble(shape, 3, weights | biases)
  pixels = RNG.integers(0, 256, (2, *np.add(size, 2 * shape.halo), 3 if colour else 1), np.uint8)
  wanted = trim(jax.jit(sae.as_published)(pixels), shape.halo)
  found = jax.jit(lambda tiles: sae.centre(tiles, jnp.float32))(pixels)
  np.testing.assert_allclose(found, wanted, atol=1e-4 * np.std(wanted))


@pytest.mark.slow
def test_a_wide_sae_is_exported_with_the_papers_outputs(tmp_path):
  shape = Sae(depth=2, filters=48)
  weights, classes = assembly.initial_weights(shape, 3), ("background", "staff", "symbol")
  model = Model(architecture=shape, classes=classes, weights=weights, reading=Reading(spacing=()))
  write_model(model, tmp_path)
  flags = [f"--method={tmp_path}", f"--out={tmp_path / 'out'}", "--tile=64", "--probabilities"]
  assert run(["export", *flags]) == 0
  session = onnxruntime.InferenceSession(tmp_path / "out" / "model.onnx")
  tiles = RNG.integers(0, 256, session.get_inputs()[0].shape, np.uint8)
  found = session.run(None, {"tiles": tiles, "bilevel": np.array([False])})[0][..., -1:]
  logits = trim(assembly.assemble(shape, 3, weights).as_published(tiles), shape.halo)
  np.testing.assert_allclose(found, 255 * jax.nn.sigmoid(logits), atol=0.51)


@pytest.mark.parametrize("side", [3, 5])
def test_a_convolution_by_products_has_the_same_values_and_gradients(side):
  rng = np.random.default_rng(0)
  # Small whole numbers, whose sums bfloat16 holds exactly.
  x, kernel, gradient = (
    rng.integers(-1, 2, shape).astype(np.float32)
    for shape in ((2, 6, 9, 3), (side, side, 3, 4), (2, 6, 9, 4))
  )

  def both_ways(function, dtype):
    y, backward = jax.vjp(function, x.astype(dtype), kernel)
    return y, *backward(gradient.astype(dtype))

  wanted = jax.jit(lambda: both_ways(lambda x, k: convolve(x, k, "SAME"), np.float32))()
  found = jax.jit(lambda: both_ways(convolve_by_products, jax.numpy.bfloat16))()
  for a, b in zip(found, wanted, strict=True):
    np.testing.assert_array_equal(np.asarray(a, np.float32), b)


def test_the_wide_network_trains_on_the_values_and_gradients_of_the_published_one():
  graph, weights = nnx.split(sae.Sae(Sae(filters=48), 2, nnx.Rngs(0)))
  # Not a multiple of Winograd's tile at every level.
  pixels = np.random.default_rng(0).integers(0, 256, (2, 24, 40, 1), np.uint8)

  def both_ways(form):
    loss = jax.value_and_grad(lambda w: (form(nnx.merge(graph, w), pixels) ** 2).mean())
    return jax.tree.leaves(jax.jit(loss)(weights))

  pairs = zip(both_ways(sae.Sae.__call__), both_ways(sae.Sae.as_published), strict=True)
  for found, wanted in pairs:
    np.testing.assert_allclose(found, wanted, atol=2e-3 * np.abs(wanted).max())
