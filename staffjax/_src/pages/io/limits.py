"""How large an input may be, by its headers, and how much time and memory decoding it may take."""

from staffjax._src.system.errors import InputError

MAX_PIXELS = 300_000_000
MAX_PAGES = 10_000
ORDINARY_PIXELS = 15_000_000  # Smaller pages get the allowance of one of this size.

_SECONDS_A_PIXEL, _BYTES_A_PIXEL = 4e-6, 64
_FILE_BYTES_A_SECOND = 20e6  # A PDF is searched from end to end, perhaps over a network.


def decoding_allowance(pixels: int, file_bytes: int) -> tuple[float, int]:
  """The seconds and the bytes of memory that a page may take."""
  pixels = max(pixels, ORDINARY_PIXELS)
  seconds = round(pixels * _SECONDS_A_PIXEL + file_bytes / _FILE_BYTES_A_SECOND)
  return seconds, pixels * _BYTES_A_PIXEL + 2 * file_bytes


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
