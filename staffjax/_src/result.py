"""The one result type, and what a method must offer to make one."""

import dataclasses
from typing import Protocol

import numpy as np
from jaxtyping import UInt8

from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Mask, Page, Pixels
from staffjax._src.staves.staff import Staff


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Result:
  """The layers of one page, at the size of the upright input. Methods make it; users read it.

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
      from staffjax._src.staves.trace import trace_staves

      staves = trace_staves(self.labels, self._angle)
      object.__setattr__(self, "_staves", staves)
    return list(staves)

  def clean(self) -> Pixels:
    """The page in its own colours, the staff lines painted out with the paper around them."""
    from staffjax._src.pages.inpaint import paint_out_staff

    return paint_out_staff(self._page, self.labels)


class Method(Protocol):
  """Turns pages into results. `separate` may be called from several threads at once."""

  @property
  def name(self) -> str: ...

  @property
  def fingerprint(self) -> str:
    """Changes whenever the weights, or a setting that affects the result, change."""

  def separate(self, page: Page, *, probabilities: bool = False) -> Result: ...
