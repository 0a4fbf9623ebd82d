"""How large an input may be. Both limits are checked on headers, before any decoding."""

from staffjax._src.system.errors import InputError

MAX_PIXELS = 300_000_000
MAX_PAGES = 10_000


def check_size(where: str, width: int, height: int) -> None:
  if width < 1 or height < 1:
    raise InputError(f"{where}: the page has no pixels ({width}×{height}). Export it again.")
  if width * height > MAX_PIXELS:
    raise too_large(where, f"{width}×{height} pixels")


def too_large(where: str, size: str) -> InputError:
  return InputError(
    f"{where}: {size} is past the limit of {MAX_PIXELS // 10**6} megapixels a page. "
    "Scale it down or split it."
  )


def check_page_count(where: str, count: int) -> None:
  if count > MAX_PAGES:
    raise InputError(f"{where}: it is past the limit of {MAX_PAGES:,} pages a file. Split it.")
