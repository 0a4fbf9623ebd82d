"""The settings of each network, and the geometry that follows from them. No JAX is needed here.

`stride` is the grid that tiles must sit on, and `halo` the context a tile needs on every side for
its centre to come out as it would in an endless page.
"""

import dataclasses
from typing import ClassVar


def round_up(value: int, multiple: int) -> int:
  return -(-value // multiple) * multiple


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compact:
  """A U-Net on 8×8 blocks, and a perceptron that labels the 4×4 cells where there is ink.

  Attributes:
    widths: Channels at strides 8, 16, 32, ...
    encoder: 3×3 convolutions at each of these on the way down.
    decoder: The same on the way up, for all but the coarsest.
    context: Features that the U-Net hands to each cell.
    window: Side of the square of pixels that the perceptron sees around a cell.
    hidden: The perceptron's layers.
  """

  kind: ClassVar[str] = "compact"
  selectional: ClassVar[bool] = False
  tile: ClassVar[int] = 512
  colour: bool = False
  widths: tuple[int, ...] = (48, 64, 80)
  encoder: tuple[int, ...] = (0, 1, 2)
  decoder: tuple[int, ...] = (1, 1)
  context: int = 32
  window: int = 12
  hidden: tuple[int, ...] = (96, 96, 96)

  def __post_init__(self) -> None:
    if not len(self.widths) == len(self.encoder) == len(self.decoder) + 1:
      raise ValueError("widths and encoder need one entry a level, and decoder one fewer")
    if self.window < 4 or self.window % 2 or not self.hidden:
      raise ValueError("window must be even and at least 4, and hidden needs a layer")

  @property
  def stride(self) -> int:
    return 4 << len(self.widths)

  @property
  def halo(self) -> int:
    margin = 0
    for convolutions in self.decoder:
      margin = -(-(margin + convolutions) // 2)
    for convolutions in reversed(self.encoder):
      margin = 2 * (margin + convolutions)
    return 4 * margin


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sae:
  """The Selectional Auto-Encoder of Gallego and Calvo-Zaragoza; by default the published size."""

  kind: ClassVar[str] = "sae"
  selectional: ClassVar[bool] = True
  tile: ClassVar[int] = 1200
  colour: bool = False
  depth: int = 3
  filters: int = 96
  kernel: int = 5

  def __post_init__(self) -> None:
    if self.kernel % 2 == 0 or min(self.depth, self.filters, self.kernel) < 1:
      raise ValueError("kernel must be odd, and depth and filters at least 1")

  @property
  def stride(self) -> int:
    return 1 << self.depth

  @property
  def halo(self) -> int:
    reach = margin = self.kernel // 2
    for _ in range(self.depth):
      margin = -(-margin // 2) + reach
    for _ in range(self.depth):
      margin = 2 * margin + reach
    return round_up(margin, self.stride)


@dataclasses.dataclass(frozen=True, kw_only=True)
class UNet:
  """The generator of Konwer et al.: 5×5 layers of stride 2, down and up, with skips.

  The paper gives no filter counts. These are pix2pix's, which it builds on.

  Its coarsest layers see past the edge of any training patch, so they learn to expect padding and
  go wrong on a larger picture. A page is therefore read in overlapping windows on a fixed grid.

  Attributes:
    window: Their side. Training sets it to the side of its patches.
  """

  kind: ClassVar[str] = "unet"
  selectional: ClassVar[bool] = True
  tile: ClassVar[int] = 384
  colour: bool = False
  filters: tuple[int, ...] = (64, 128, 256, 512, 512, 512)
  window: int = 256

  def __post_init__(self) -> None:
    if not self.filters or self.window % self.reduction or self.window <= self.reduction:
      raise ValueError(f"window must be a multiple of {self.reduction}, and larger than that")

  @property
  def reduction(self) -> int:
    return 1 << len(self.filters)

  @property
  def stride(self) -> int:
    return self.window - self.reduction

  @property
  def halo(self) -> int:
    return self.reduction // 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class PixelCnn:
  """The 41×41 window classifier of Calvo-Zaragoza, Vigliensoni and Fujinaga."""

  kind: ClassVar[str] = "pixel_cnn"
  selectional: ClassVar[bool] = False
  tile: ClassVar[int] = 384
  stride: ClassVar[int] = 4
  halo: ClassVar[int] = 20
  colour: bool = True
  filters: int = 64


Architecture = Compact | Sae | UNet | PixelCnn
KINDS: dict[str, type[Architecture]] = {a.kind: a for a in (Compact, Sae, UNet, PixelCnn)}
