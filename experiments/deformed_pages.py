"""Labelled pages under CVC-MUSCIMA's deformations: that dataset's own, or staffjax's."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from staffjax._src.datasets.example import Example, LabelledPage
from staffjax._src.staves.trace import trace_staves
from staffjax._src.synthesis.damage import damage_page
from staffjax._src.synthesis.deformations import DEFORMATIONS
from staffjax._src.synthesis.drawing import Drawing
from staffjax._src.system.errors import InputError


@dataclasses.dataclass(frozen=True)
class Case:
  """A page under a deformation. `seed` is None if the dataset holds it deformed already."""

  example: Example
  deformation: str
  seed: int | None

  def load(self) -> LabelledPage:
    truth = self.example.load()
    if self.seed is None:
      return truth
    spacings = [s.spacing for s in truth.staves or trace_staves(truth.labels) if s.spacing]
    if truth.from_lines or not spacings:
      raise InputError(
        f"{self.example.files[0]}: no staff pixels are labelled. Give pages with exact labels."
      )
    drawing = Drawing.from_labels(truth.labels, float(np.median(spacings)))
    rng = np.random.default_rng(self.seed)
    return damage_page(rng, drawing, look="clean", deformation=self.deformation)


def cases_of(examples: Sequence[Example], deformation: str) -> list[Case]:
  if any(example.subset in DEFORMATIONS for example in examples):
    return [Case(e, deformation, None) for e in examples if e.subset == deformation]
  return [Case(example, deformation, seed) for seed, example in enumerate(examples)]


def spread(cases: Sequence[Case], count: int) -> Sequence[Case]:
  """At most `count` of the cases, from all over the set."""
  return cases[:: len(cases) // count or 1][:count]
