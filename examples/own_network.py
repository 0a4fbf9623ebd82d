"""Trains a Flax module of your own, then scores and times it beside two of staffjax's methods.

python examples/own_network.py data/handwritten/train data/handwritten/val runs/mine [STEPS]
"""

import sys

import jax
from flax import nnx

import staffjax


class Dilated(nnx.Module):
  halo, stride = 8, 1  # The context that a pixel needs, and the grid that tiles must sit on.

  def __init__(self, *, rngs: nnx.Rngs) -> None:
    self.near = nnx.Conv(1, 8, (5, 5), rngs=rngs)
    self.far = nnx.Conv(8, 8, (3, 3), kernel_dilation=4, rngs=rngs)
    self.output = nnx.Conv(8, 1, (1, 1), rngs=rngs)

  def __call__(self, images: jax.Array) -> jax.Array:
    """Floats from 0 to 1 in; for each pixel the logit of "symbol" out."""
    return self.output(nnx.relu(self.far(nnx.relu(self.near(1 - images)))))


def main(train: str, test: str, workdir: str, steps: str = "1000") -> None:
  config = {"steps": steps, "patches.size": 64, "loss.ink_only": True}
  config |= {"optimiser.name": "adam", "optimiser.rate": 0.01, "optimiser.decay": 0.5}
  run = staffjax.train("sae", network=Dilated, data=train, workdir=workdir, config=config)
  methods = [staffjax.load(run.model, network=Dilated), "default", "lth"]
  for row in staffjax.evaluate(methods, test).sets:
    print(f"{row.method}: symbol F {row.symbol_f:.2f}, {row.damaged:.1f}% of symbols damaged")
  for speed in staffjax.benchmark(methods, size=(900, 600), rounds=1, seconds=0.2):
    print(f"{speed.method}: {speed.megapixels_per_s:.1f} MP/s on {speed.page} pages")


if __name__ == "__main__":
  main(*sys.argv[1:])
