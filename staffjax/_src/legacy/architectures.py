"""The settings of the cascade and of the compact network."""

import dataclasses
from typing import Any, ClassVar

from staffjax._src.networks.architectures import Labeller, check_levels, trunk_margin
from staffjax._src.system.settings import to_json

# The compact network's settings that version 1 of model folders lacks.
_ADDED_IN_2 = ("junction", "junction_window", "surround", "sure", "doubt")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cascade(Labeller):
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
  format_version: ClassVar[int] = 3
  all_products: ClassVar[bool] = True
  balanced: ClassVar[bool] = True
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
class Compact(Labeller):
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
    check_levels(self.widths, self.encoder, self.decoder)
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
    return 8 * trunk_margin(self.encoder, self.decoder)

  def for_card(self, least: int) -> tuple[int, dict[str, Any]]:
    if least > 1 or self.junction or self.sure:
      return max(least, 2), to_json(self)
    return 1, {name: value for name, value in to_json(self).items() if name not in _ADDED_IN_2}
