"""How ink lies on paper: its colours, its flow, and its pale hairlines."""

import dataclasses

import cv2
import numpy as np

from staffjax._src.data.synthesis.chance import Field, Rng, chance, clouds, grain, log_uniform, pick

# The share of red, green and blue light that an ink takes, at full strength.
_BLACK, _BROWN, _SEPIA = (1.0, 1.0, 1.0), (0.8, 0.92, 1.0), (0.62, 0.82, 1.0)
_RED, _BLUE, _OCHRE = (0.25, 0.85, 0.9), (0.9, 0.7, 0.4), (0.3, 0.55, 1.0)
LUMA = np.array([0.299, 0.587, 0.114])


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Inks:
  """A page's inks.

  Attributes:
    colours: The light taken by staff, symbols, text and rubrics: four rows of red, green and blue.
    hairlines: The strength of the thinnest strokes, beside that of the broad ones.
    dryness: How far the ink fades as a pen runs out, from 0 to 1.
    grainy: It is pencil, which takes only on the peaks of the paper.
  """

  colours: np.ndarray
  hairlines: float = 1.0
  dryness: float = 0.0
  grainy: bool = False

  @classmethod
  def digital(cls, rng: Rng) -> "Inks":
    black = np.array([_BLACK] * 4) * pick(rng, (1, rng.uniform(0.75, 1)))
    return cls(colours=black * [[pick(rng, (1, 1, 1, rng.uniform(0.4, 1)))], [1], [1], [1]])

  @classmethod
  def draw(cls, rng: Rng, by_pen: bool) -> "Inks":
    strength = rng.uniform(0.72, 1.0) if chance(rng, 0.75) else rng.uniform(0.38, 0.72)
    main = np.array(pick(rng, (_BLACK, _BLACK, _BROWN, _BROWN, _SEPIA))) * strength
    lines = pick(rng, (main, main, main, np.array(_RED) * strength, np.array(_BROWN) * strength))
    if chance(rng, 0.03):
      lines = np.array(_OCHRE) * strength
    if chance(rng, 0.6):
      lines = lines * rng.uniform(0.3, 1)
    pencil = False
    if chance(rng, 0.22 if by_pen else 0.07):
      # Pencil or thin ink, on staves that are darker than the notes.
      pencil, lines = chance(rng, 0.55), np.array(_BLACK) * rng.uniform(0.7, 1)
      main = np.array(_BLACK if pencil else pick(rng, (_SEPIA, _BLUE))) * rng.uniform(0.24, 0.65)
    rubric = np.array(pick(rng, (_RED, _RED, _RED, _BLUE))) * rng.uniform(0.65, 1)
    colours = np.clip(np.array([lines, main, main, rubric]) * rng.normal(1, 0.03, (4, 3)), 0, 1)
    # No true stroke is so pale that a reader could not see it.
    palest = min(1.0, 0.24 / float(main @ LUMA))
    worn = chance(rng, 0.6 if by_pen else 0.12)
    return cls(
      colours=colours,
      hairlines=rng.uniform(palest, 1) if worn else 1.0,
      dryness=rng.uniform(0, 1 - palest) if worn and chance(rng, 0.6) else 0.0,
      grainy=pencil,
    )

  def strength(self, rng: Rng, cover: Field, spacing: float) -> Field:
    """How fully the ink of the symbols took at each pixel, up to 1."""
    strength = flow(rng, cover.shape, spacing)
    if self.hairlines < 1:
      body = cv2.GaussianBlur(cover, (0, 0), 0.09 * spacing)
      breadth = np.clip(2.6 * cv2.dilate(body, np.ones((3, 3), np.uint8)) - 0.8, 0, 1)
      strength *= self.hairlines + (1 - self.hairlines) * breadth
    if self.dryness:
      dry = clouds(rng, cover.shape, spacing * log_uniform(rng, 0.5, 6))
      strength = np.minimum(strength, 1 - self.dryness * np.clip(dry + 0.2, 0, 1))
    if self.grainy:
      strength *= np.clip(1 + rng.uniform(0.05, 0.25) * grain(rng, cover.shape), 0.3, 1.4)
    return strength


def flow(rng: Rng, shape: tuple[int, ...], spacing: float) -> Field:
  """The unevenness of any ink, up to 1."""
  uneven = rng.uniform(0, 0.15) * (1 + clouds(rng, shape, spacing * log_uniform(rng, 0.4, 5)))
  mottled = rng.uniform(0, 0.09) * (1 + clouds(rng, shape, rng.uniform(1.5, 5)))
  return np.clip(1 - uneven - mottled, 0.4, 1)


def coloured_marks(rng: Rng, cover: Field, spacing: float) -> tuple[np.ndarray, np.ndarray]:
  """Where symbols are in a bright colour, and the light that they take there.

  That is the noteheads, as in books for beginners, or whole marks, as a player or editor adds.
  """
  ink = (cover > 0.5).view(np.uint8)
  if chance(rng, 0.6):
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (round(0.6 * spacing) | 1,) * 2)
    ink = cv2.morphologyEx(ink, cv2.MORPH_OPEN, disc)
  count, marks = cv2.connectedComponents(cv2.dilate(ink, np.ones((5, 5), np.uint8)))
  hues = rng.uniform((0, 0.5, 0.65), (360, 1, 1), (1, count, 3)).astype(np.float32)
  hues[0, rng.random(count) < 0.25, 0] = rng.uniform(45, 65)
  chosen = (rng.random(count) < rng.uniform(0.4, 1)) & (np.arange(count) > 0)
  return chosen[marks], (1 - cv2.cvtColor(hues, cv2.COLOR_HSV2RGB)[0])[marks]
