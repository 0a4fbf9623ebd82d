"""Errors that are the user's to mend. Each message is one line: the file, the cause, the remedy."""

import importlib
import types


class StaffjaxError(Exception):
  """A bad file, dataset, model or setting. The message names it and says what to do."""


class InputError(StaffjaxError):
  """One input cannot be used. A run reports it, goes on with the rest and exits with 1."""


class UsageError(StaffjaxError):
  """The call itself is wrong. A command exits with 2."""


class StoppedError(StaffjaxError):
  """SIGTERM stopped the work, which can be resumed. A command exits with 143."""


def import_extra(module: str, extra: str) -> types.ModuleType:
  """Imports an optional dependency, or says which extra brings it."""
  try:
    return importlib.import_module(module)
  except ImportError as error:
    raise UsageError(
      f"{module} is not installed. Install staffjax with its '{extra}' extra: "
      f"pip install '.[{extra}]' in its folder."
    ) from error
