"""Notes on pages that a server gave in less than their full quality."""

_SMALLER, _DEGRADED = "smaller than its source", "may be a degraded copy"


def smaller(got: tuple[int, int], full: tuple[int, int]) -> str:
  sizes = f"{got[0]}×{got[1]} of {full[0]}×{full[1]}"
  return f"the page is {_SMALLER}: the server gives {sizes} pixels"


def degraded() -> str:
  return f"the page {_DEGRADED}: the server keeps its source behind a login"


def is_provisional(note: str) -> bool:
  """Whether the next run should ask for the page again. Manifests store these words."""
  return _SMALLER in note or _DEGRADED in note
