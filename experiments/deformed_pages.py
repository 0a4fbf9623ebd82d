"""Labelled pages under CVC-MUSCIMA's deformations: that dataset's own, or staffjax's."""

import staffjax
from experiments.study import Pages


def under(deformation: str, pages: Pages) -> Pages:
  if any(page.subset and not page.group for page in pages):
    return [page for page in pages if page.subset == deformation]
  return [staffjax.deform(page, deformation, seed=seed) for seed, page in enumerate(pages)]


def spread(pages: Pages, count: int) -> Pages:
  """At most `count` of the pages, from all over the set."""
  return pages[:: len(pages) // count or 1][:count]
