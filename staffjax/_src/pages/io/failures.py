"""Tells a damaged file from a valid one that uses a feature staffjax cannot read."""

import contextlib
from collections.abc import Iterator

from PIL import Image

from staffjax._src.pages.io import limits
from staffjax._src.system.errors import InputError


def unsupported(where: str, kind: str, feature: str) -> InputError:
  return InputError(
    f"{where}: this kind of {kind} is unsupported ({feature}). Save it as a plain TIFF or PNG."
  )


@contextlib.contextmanager
def decoding(where: str, kind: str) -> Iterator[None]:
  """Turns a decoder's failure into one line. On damaged data they raise nearly any exception."""
  try:
    yield
  except (InputError, MemoryError):
    raise
  except Image.DecompressionBombError as error:
    raise limits.too_large(where, "its size") from error
  except Exception as error:
    unknown = isinstance(error, Image.UnidentifiedImageError)
    cause = "its header cannot be read" if unknown else " ".join(str(error).split()).rstrip(".")
    if isinstance(error, NotImplementedError) or cause.startswith("Unsupported"):
      raise unsupported(where, kind, cause) from error
    raise InputError(
      f"{where}: the {kind} data is truncated or damaged ({cause}). Copy or export the file again."
    ) from error
