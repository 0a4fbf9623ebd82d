"""The line network and the ink network, as the one module that a model folder holds."""

from flax import nnx

from staffjax._src.networks import architectures
from staffjax._src.networks.ink import InkNetwork
from staffjax._src.networks.line import LineNetwork


class LineInk(nnx.Module):
  def __init__(self, config: architectures.LineInk, classes: int, rngs: nnx.Rngs) -> None:
    self.line = LineNetwork(config, rngs)
    self.ink = InkNetwork(config, classes, rngs)
