"""The settings of each network, and the geometry that follows from them. No JAX is needed here.

`stride` is the grid that tiles must sit on, and `halo` the context a tile needs on every side for
its centre to come out as it would in an endless page.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from staffjax._src.system.settings import UNSTORED, to_json

Sizes = tuple[int, ...]


def round_up(value: int, multiple: int) -> int:
  return -(-value // multiple) * multiple


def check_levels(widths: Sizes, encoder: Sizes, decoder: Sizes) -> None:
  if not len(widths) == len(encoder) == len(decoder) + 1:
    raise ValueError("widths and encoder need one entry a level, and decoder one fewer")


def trunk_margin(encoder: Sizes, decoder: Sizes) -> int:
  """The reach of a U-Net's receptive field, in positions of its finest level."""
  margin = 0
  for convolutions in decoder:
    margin = -(-(margin + convolutions) // 2)
  for convolutions in reversed(encoder):
    margin = 2 * (margin + convolutions)
  return margin // 2


@dataclasses.dataclass(frozen=True, kw_only=True)
class Architecture:
  """The settings of a network, as its card stores them. `kinds.py` has a row for each subclass.

  Attributes:
    format_version: The first version of model folders that can hold it.
    all_products: It is nearly all matrix products, so bfloat16 pays even on a CPU.
  """

  kind: ClassVar[str]
  format_version: ClassVar[int] = 1
  all_products: ClassVar[bool] = False

  if TYPE_CHECKING:  # A subclass may make it a constant, a field or a property.

    @property
    def stride(self) -> int: ...

  def for_card(self, least: int) -> tuple[int, dict[str, Any]]:
    """The first format version from `least` on that can hold it, and its fields there."""
    return max(least, self.format_version), to_json(self)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Labeller(Architecture):
  """The settings of a network that labels pixels.

  Attributes:
    tile: The usual side of a tile's centre.
    balanced: It is shown pages whose paper has been made gray, in one channel or three.
    colour: It takes three channels.
    selectional: It gives one logit a pixel, for "symbol", and not one a class.
  """

  tile: ClassVar[int]
  balanced: ClassVar[bool] = False

  if TYPE_CHECKING:

    @property
    def halo(self) -> int: ...

    @property
    def colour(self) -> bool: ...

    @property
    def selectional(self) -> bool: ...


@dataclasses.dataclass(frozen=True, kw_only=True)
class LineInk(Labeller):
  """A line network that reads along each staff line, and an ink network for gray and colour pages.

  Attributes:
    line_widths: The line network's channels at each position, at each pair, and in its head.
    line_dilations: One for each of its residual convolutions, which work on the pairs.
    ink_widths: The ink network's channels on blocks of 8, 16 and 32 pixels.
    ink_depth: Its residual convolutions on the largest blocks.
  """

  kind: ClassVar[str] = "line_ink"
  format_version: ClassVar[int] = 4
  all_products: ClassVar[bool] = True
  balanced: ClassVar[bool] = True
  selectional: ClassVar[bool] = False
  colour: ClassVar[bool] = True
  tile: ClassVar[int] = 896
  stride: ClassVar[int] = 32
  line_widths: tuple[int, ...] = (64, 128, 96)
  line_dilations: tuple[int, ...] = (1, 2, 3)
  ink_widths: tuple[int, ...] = (32, 48, 64)
  ink_depth: int = 2

  def __post_init__(self) -> None:
    if not len(self.line_widths) == len(self.ink_widths) == 3:
      raise ValueError("line_widths and ink_widths need three numbers each")
    if min(*self.line_widths, *self.ink_widths, *self.line_dilations, self.ink_depth) < 1:
      raise ValueError("widths, dilations and the depth must be at least 1")

  @property
  def halo(self) -> int:
    """Of the ink network."""
    return self.stride * (self.ink_depth + 2)

  @property
  def reach(self) -> int:
    """The line network's halo, in positions. It is even."""
    return 2 * sum(self.line_dilations) + 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class Finder(Architecture):
  """The staff finder: a U-Net on a picture of the page at 5 to 10 pixels between lines.

  Attributes:
    widths: Channels on blocks of 4 rows by 8 columns, and on blocks of twice, four times ... that.
    encoder: 3×3 convolutions at each of these on the way down.
    decoder: The same on the way up, for all but the coarsest.
  """

  kind: ClassVar[str] = "finder"
  format_version: ClassVar[int] = 3
  block: ClassVar[tuple[int, int]] = (4, 8)
  widths: tuple[int, ...] = (32, 48, 64)
  encoder: tuple[int, ...] = (0, 1, 3)
  decoder: tuple[int, ...] = (1, 1)

  def __post_init__(self) -> None:
    check_levels(self.widths, self.encoder, self.decoder)

  @property
  def stride(self) -> int:
    """In rows. In columns it is twice that."""
    return 2 << len(self.widths)

  @property
  def margin(self) -> int:
    """The halo in blocks."""
    return trunk_margin(self.encoder, self.decoder)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Scale(Architecture):
  """The scale network. It sorts a window by its angle, and by its spacing from `least` pixels up.

  Attributes:
    hidden: Its two layers.
  """

  kind: ClassVar[str] = "scale"
  format_version: ClassVar[int] = 3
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
class Outline(Architecture):
  """The outline network: a U-Net on a square thumbnail of the whole picture.

  Attributes:
    widths: Channels on blocks of 4×4 pixels, and on blocks of twice, four times ... that.
    encoder: 3×3 convolutions at each of these on the way down.
    decoder: The same on the way up, for all but the coarsest.
  """

  kind: ClassVar[str] = "outline"
  format_version: ClassVar[int] = 4
  side: ClassVar[int] = 192
  block: ClassVar[int] = 4
  stride: ClassVar[int] = 1
  widths: tuple[int, ...] = (24, 32, 48, 64, 64)
  encoder: tuple[int, ...] = (0, 1, 1, 1, 1)
  decoder: tuple[int, ...] = (1, 1, 1, 1)

  def __post_init__(self) -> None:
    check_levels(self.widths, self.encoder, self.decoder)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sae(Labeller):
  """The Selectional Auto-Encoder of Gallego and Calvo-Zaragoza; by default the published size.

  Attributes:
    depth: Levels of the encoder, and of the decoder.
    filters: Channels of every layer.
    kernel: Side of every convolution.
  """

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
class UNet(Labeller):
  """The generator of Konwer et al.: 5×5 layers of stride 2, down and up, with skips.

  The paper gives no filter counts. These are pix2pix's, which it builds on.

  Its coarsest layers see past the edge of any training patch, so they learn to expect padding and
  go wrong on a larger picture. A page is therefore read in overlapping windows on a fixed grid.

  Attributes:
    filters: Channels at each level on the way down.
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
class PixelCnn(Labeller):
  """The 41×41 window classifier of Calvo-Zaragoza, Vigliensoni and Fujinaga.

  Attributes:
    filters: Channels of each convolution.
  """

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
class Own(Labeller):
  """A module from outside the package.

  Attributes:
    name: Of its class, for messages.
    builder: Comes from the caller each time. It is never stored.
  """

  kind: ClassVar[str] = "own"
  format_version: ClassVar[int] = 2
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
