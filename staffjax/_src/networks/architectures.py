"""The settings of each network, and the geometry that follows from them. No JAX is needed here.

`stride` is the grid that tiles must sit on, and `halo` the context a tile needs on every side for
its centre to come out as it would in an endless page.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, get_args

from staffjax._src.system.settings import UNSTORED

Sizes = tuple[int, ...]


def round_up(value: int, multiple: int) -> int:
  return -(-value // multiple) * multiple


def _check_levels(widths: Sizes, encoder: Sizes, decoder: Sizes) -> None:
  if not len(widths) == len(encoder) == len(decoder) + 1:
    raise ValueError("widths and encoder need one entry a level, and decoder one fewer")


def _trunk_margin(encoder: Sizes, decoder: Sizes) -> int:
  """The reach of a U-Net's receptive field, in positions of its finest level."""
  margin = 0
  for convolutions in decoder:
    margin = -(-(margin + convolutions) // 2)
  for convolutions in reversed(encoder):
    margin = 2 * (margin + convolutions)
  return margin // 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cascade:
  """Two perceptrons that label the 4×4 cells where there is ink, told where the lines run.

  Attributes:
    context: Features of the shades around a cell, from blocks of 32×32 pixels.
    window: Side of the square of pixels that the first perceptron sees around a cell.
    hidden: Its layers.
    junction: Layers of the second, for the cells that the first finds ambiguous.
    junction_window: Its `window`.
    surround: Height and width of what it also sees at half size.
    along: The same at a quarter of the size.
    doubt: A cell is ambiguous where staff and symbol both have higher odds than these.
  """

  kind: ClassVar[str] = "cascade"
  selectional: ClassVar[bool] = False
  tile: ClassVar[int] = 896
  stride: ClassVar[int] = 32
  halo: ClassVar[int] = 64
  colour: bool = True
  context: int = 16
  window: int = 12
  hidden: tuple[int, ...] = (64, 64)
  junction: tuple[int, ...] = (256, 224, 192)
  junction_window: int = 16
  surround: tuple[int, ...] = (32, 48)
  along: tuple[int, ...] = (36, 124)
  doubt: float = 0.02

  def __post_init__(self) -> None:
    if any(n < 4 or n % 2 for n in (self.window, self.junction_window)):
      raise ValueError("windows must be even and at least 4")
    if not (self.hidden and self.junction and self.context > 0 and 0 <= self.doubt < 1):
      raise ValueError("hidden, junction and context cannot be empty, and doubt is from 0 to 1")
    if len(self.surround) != 2 or any(n < 4 or n % 4 for n in self.surround):
      raise ValueError("surround must be two multiples of 4")
    if len(self.along) != 2 or any(n < 4 or n % 8 != 4 for n in self.along):
      raise ValueError("along must be two odd multiples of 4")
    if max(self.window, self.junction_window, *self.surround, *self.along) > 4 + 2 * self.halo:
      raise ValueError(f"no window can be larger than {4 + 2 * self.halo}")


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
    junction: Layers of a second perceptron, for the cells that the first finds ambiguous.
    junction_window: Its `window`.
    surround: Height and width of what it also sees, at half size.
    sure: The gate's odds below these rule a kind of ink out.
    doubt: A cell is ambiguous where staff and symbol both have higher odds than these.
  """

  kind: ClassVar[str] = "compact"
  selectional: ClassVar[bool] = False
  tile: ClassVar[int] = 896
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
    _check_levels(self.widths, self.encoder, self.decoder)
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
    return 8 * _trunk_margin(self.encoder, self.decoder)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Finder:
  """The staff finder: a U-Net on a picture of the page at 5 to 10 pixels between lines.

  Attributes:
    widths: Channels on blocks of 4 rows by 8 columns, and on blocks of twice, four times ... that.
    encoder: 3×3 convolutions at each of these on the way down.
    decoder: The same on the way up, for all but the coarsest.
  """

  kind: ClassVar[str] = "finder"
  block: ClassVar[tuple[int, int]] = (4, 8)
  widths: tuple[int, ...] = (32, 48, 64)
  encoder: tuple[int, ...] = (0, 1, 3)
  decoder: tuple[int, ...] = (1, 1)

  def __post_init__(self) -> None:
    _check_levels(self.widths, self.encoder, self.decoder)

  @property
  def stride(self) -> int:
    """In rows. In columns it is twice that."""
    return 2 << len(self.widths)

  @property
  def margin(self) -> int:
    """The halo in blocks."""
    return _trunk_margin(self.encoder, self.decoder)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scale:
  """The scale network. It sorts a window by its angle, and by its spacing from `least` pixels up.

  Attributes:
    hidden: Its two layers.
  """

  kind: ClassVar[str] = "scale"
  window: ClassVar[int] = 96
  stride: ClassVar[int] = 1
  angles: ClassVar[int] = 60
  least: ClassVar[float] = 3.5
  bins_an_octave: ClassVar[int] = 8
  bins: ClassVar[int] = 22
  hidden: tuple[int, ...] = (96, 64)

  def __post_init__(self) -> None:
    if len(self.hidden) != 2:
      raise ValueError("hidden needs two layers")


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


# The networks that label pixels.
Labeller = Cascade | Compact | Sae | UNet | PixelCnn | Own
Architecture = Labeller | Finder | Scale
KINDS: dict[str, type[Architecture]] = {kind.kind: kind for kind in get_args(Architecture)}
