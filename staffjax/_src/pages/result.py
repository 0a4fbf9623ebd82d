"""A page's layers, and the methods that make them. `apps/archive/result.py` adds saving."""

import dataclasses
import functools
from typing import Any, Protocol

import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.doubt.places import Doubt, Place
from staffjax._src.pages.outline import whole_picture
from staffjax._src.pages.page import Mask, Page, Pixels, Polygon
from staffjax._src.pages.staves.json_format import staves_to_json
from staffjax._src.pages.staves.staff import Staff
from staffjax._src.pages.straightening.components import SymbolBox
from staffjax._src.pages.straightening.sheet import Sheet
from staffjax._src.pages.straightening.strip import Strip, StripSettings, Unit
from staffjax._src.system import arguments


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class MethodResult:
  """The layers of one page, at the size of the upright input. Methods make it; users read it.

  It shares no memory with the input, can be pickled, and shows its overlay in a notebook.

  Attributes:
    labels: For each pixel an index into `classes`: 0 background, 1 staff, 2 symbol, 3 text.
    classes: The names of the labels that the method knows.
    method: The name or path of the method.
    probabilities: Class probabilities scaled to 0..255, if they were asked for.
  """

  labels: label.Labels
  method: str
  classes: tuple[str, ...] = label.CLASSES[:3]
  probabilities: UInt8[np.ndarray, "height width classes"] | None = None
  _page: Page = dataclasses.field(repr=False)
  # The direction of the staves in degrees, positive where they descend to the right.
  _angle: float = dataclasses.field(default=0.0, repr=False)
  # Set by methods that find staves on their way; otherwise traced on first use.
  _staves: tuple[Staff, ...] | None = dataclasses.field(default=None, repr=False)
  # Set by methods that know their own confidence; otherwise estimated on first use.
  _doubt: Doubt | None = dataclasses.field(default=None, repr=False)
  # Set by methods that look for the page in the picture.
  _outline: Polygon | None = dataclasses.field(default=None, repr=False)

  @property
  def dpi(self) -> tuple[float, float] | None:
    """The horizontal and vertical resolution, if the input states them."""
    return self._page.dpi

  @property
  def outline(self) -> Polygon:
    """The corners of the page as (x, y), clockwise, in the input's pixels.

    They are those of the whole picture where that is all page, or the method does not look.
    """
    found = self._page.cut.outline if self._page.cut else self._outline
    return whole_picture(self.labels.shape) if found is None else found.copy()

  @property
  def origin(self) -> tuple[int, int]:
    """What to add to an (x, y) of a cropped or split page to take it back to the input."""
    return self._page.origin

  @property
  def symbols(self) -> Mask:
    """True on all ink but the staff lines."""
    return self.labels >= label.SYMBOL

  @property
  def staff(self) -> Mask:
    """True on the staff lines, except where a symbol crosses them."""
    return self.labels == label.STAFF

  @property
  def staves(self) -> list[Staff]:
    """The staves in reading order; empty for a page that has none."""
    staves = self._staves
    if staves is None:
      from staffjax._src.pages.staves.from_points import staves_of_labels

      staves = staves_of_labels(self.labels, self._angle)
      object.__setattr__(self, "_staves", staves)
    return list(staves)

  @property
  def systems(self) -> list[tuple[int, ...]]:
    """The staves that a barline, brace or bracket joins, as indices into `staves`.

    Systems come in reading order, and each staff is in exactly one.
    """
    return list(self._sheet.systems)

  @property
  def boxes(self) -> list[SymbolBox]:
    """The connected symbols, staff by staff and along each. Those of no staff come last."""
    return list(self._sheet.boxes)

  @property
  def doubt(self) -> float:
    """From 0 to 1: how likely the page is to need a person's eye."""
    return self._assessed.score

  @property
  def places(self) -> list[Place]:
    """The parts of the page that may be wrong, worst first."""
    return list(self._assessed.places)

  def clean(self) -> Pixels:
    """The page in its own colours, the staff lines painted out with the paper around them."""
    from staffjax._src.pages.inpaint import paint_out_staff
    from staffjax._src.pages.staves.ghosts import without_ghosts

    pixels = paint_out_staff(self._page, self.labels)
    return pixels if self._page.bilevel else without_ghosts(pixels, self.labels, self.staves)

  def flat(self) -> Strip:
    """The whole page with straight, level, evenly spaced staff lines and upright barlines.

    A page with no staves comes back unchanged.
    """
    return self._sheet.flat()

  def strips(
    self,
    *,
    per: Unit = StripSettings.per,
    spacing: float = StripSettings.spacing,
    margin: float = StripSettings.margin,
    lines: bool = StripSettings.lines,
    height: int | None = StripSettings.height,
  ) -> list[Strip]:
    """One straight picture for each staff or system, in reading order.

    Args:
      per: "staff" or "system".
      spacing: Pixels between neighbouring lines in the pictures.
      margin: Room above and below the outer lines, in staff spacings.
      lines: Leave the staff lines in. Otherwise they are painted out, as by `clean`.
      height: Scale each strip to this many rows, margins included, in place of `spacing`.

    Raises:
      StaffjaxError: An argument is out of range.
    """
    per, lines = arguments.text("per", per), arguments.switch("lines", lines)
    settings = StripSettings(per=per, spacing=spacing, margin=margin, lines=lines, height=height)
    if not self.staves:
      return []
    return self._sheet.strips(self._page.pixels if lines else self.clean(), settings)

  def __getstate__(self) -> dict[str, Any]:
    """Without the straightened page, which is large and can be made again."""
    return {key: value for key, value in vars(self).items() if key != "_sheet"}

  def __setstate__(self, state: dict[str, Any]) -> None:
    vars(self).update((key, value) for key, value in state.items() if key != "_sheet")

  def _staves_file(self, settings: StripSettings) -> dict[str, Any]:
    """The content of the staves file, with the strips that `settings` give."""
    height, width = self.labels.shape
    strips = [cut.to_json() for cut in self._sheet.cuts(settings)]
    return staves_to_json(self.staves, width, height, systems=self.systems, strips=strips)

  @functools.cached_property
  def _assessed(self) -> Doubt:
    from staffjax._src.pages.doubt.score import doubt

    return self._doubt or doubt(self._page, self.labels, self.staves, self._angle)

  @functools.cached_property
  def _sheet(self) -> Sheet:
    return Sheet(self._page, self.labels, self.staves)


class Method(Protocol):
  """Turns pages into results. `separate` may be called from several threads at once."""

  @property
  def name(self) -> str: ...

  @property
  def fingerprint(self) -> str:
    """Changes whenever the weights, or a setting that affects the result, change."""

  def separate(self, page: Page, *, probabilities: bool = False) -> MethodResult: ...


def dials_text(ink: float, min_speck: float) -> str:
  """For a method's fingerprint. Empty at their defaults, so that earlier runs stay finished."""
  dials = {"ink": ink, "min_speck": min_speck}
  return "".join(f" {name}={float(value)}" for name, value in dials.items() if value)
