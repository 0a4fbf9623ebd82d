"""The settings of each network, and the geometry that follows from them. No JAX is needed here.

`stride` is the grid that tiles must sit on, and `halo` the context a tile needs on every side for
its centre to come out as it would in an endless page.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar

from staffjax._src.system.settings import UNSTORED


def round_up(value: int, multiple: int) -> int:
  return -(-value // multiple) * multiple


@dataclasses.dataclass(frozen=True, kw_only=True)
class Compact:
  """A U-Net on 8×8 blocks, and perceptrons that label the 4×4 cells where there is ink.

  Attributes:
    widths: Channels at strides 8, 16, 32, ...
    encoder: 3×3 convolutions at each of these on the way down.
    decoder: The same on the way up, for all but the coarsest.
    context: Features that the U-Net hands to each cell.
    window: Side of the square of pixels that the perceptron sees around a cell.
    hidden: The perceptron's layers.
    junction: Layers of a second perceptron, for the cells that the first is in doubt of.
    junction_window: Its `window`.
    surround: Height and width of what it also sees, at half size.
    sure: The gate's odds below these rule a kind of ink out.
    doubt: The first perceptron is in doubt where staff and symbol both have higher odds than these.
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
  junction: tuple[int, ...] = ()
  junction_window: int = 16
  surround: tuple[int, ...] = (32, 48)
  sure: float = 0.0
  doubt: float = 0.02

  def __post_init__(self) -> None:
    if not len(self.widths) == len(self.encoder) == len(self.decoder) + 1:
      raise ValueError("widths and encoder need one entry a level, and decoder one fewer")
    if any(n < 4 or n % 2 for n in (self.window, self.junction_window)) or not self.hidden:
      raise ValueError("windows must be even and at least 4, and hidden needs a layer")
    if len(self.surround) not in (0, 2) or any(n < 4 or n % 4 for n in self.surround):
      raise ValueError("surround must be empty, or two multiples of 4")
    if not (0 <= self.sure < 1 and 0 <= self.doubt < 1):
      raise ValueError("sure and doubt must be from 0 to below 1")
    views = (self.window, self.junction_window, *self.surround) if self.junction else (self.window,)
    if max(views) - 4 > 2 * self.halo:
      raise ValueError("the perceptrons cannot see further than the U-Net does")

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


# Called with the keyword `rngs`, it makes a Flax NNX module.
Builder = Callable[..., Any]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Own:
  """A module from outside the package.

  Attributes:
    name: Of its class, for messages.
    selectional: It gives one logit a pixel, for "symbol", and not one a class.
    builder: Comes from the caller each time. It is never stored.
  """

  kind: ClassVar[str] = "own"
  tile: ClassVar[int] = 512
  name: str
  colour: bool = False
  selectional: bool = True
  halo: int = 32
  stride: int = 32
  builder: Builder | None = dataclasses.field(default=None, repr=False, metadata=UNSTORED)

  def __post_init__(self) -> None:
    if self.halo < 0 or self.stride < 1:
      raise ValueError("halo must be at least 0, and stride at least 1")


Architecture = Compact | Sae | UNet | PixelCnn | Own
KINDS: dict[str, type[Architecture]] = {a.kind: a for a in (Compact, Sae, UNet, PixelCnn, Own)}
