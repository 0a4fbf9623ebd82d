"""Puts any error into words for the screen, with its HTTP status."""

import errno
import logging

import msgspec

from staffjax._src.apps.review.messages import RequestError
from staffjax._src.apps.run_folder.originals import MissingInputError
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import StaffjaxError

READ_ONLY = "The folder cannot be written, so nothing can be saved. Mend its permissions."


def explain(error: Exception) -> tuple[int, str]:
  """After 410, 503 and 507 the browser keeps an edit, and sends it again."""
  match error:
    case RequestError():
      return error.status, str(error)
    case msgspec.DecodeError() | UnicodeError() | RecursionError():
      return 400, f"The request is not valid: {printable(str(error))[:300]}."
    case MissingInputError():
      return 410, str(error)
    case StaffjaxError():
      return 503, str(error)
    case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
      return 507, "The disk is full. Free some space, and saving goes on by itself."
    case OSError(errno=errno.EROFS | errno.EACCES | errno.EPERM):
      return 503, READ_ONLY
    case OSError():
      where = f"{printable(str(error.filename))}: " if error.filename else ""
      return 503, f"{where}{error.strerror or error}. Check the folder and its drive."
    case MemoryError():
      return 503, "There is not enough memory for this page. Close other programs."
  logging.getLogger("staffjax").error("The review failed on a request.", exc_info=error)
  cause = printable(" ".join(str(error).split()))[:300]
  return 500, f"staffjax failed ({type(error).__name__}: {cause}). Please report this."
