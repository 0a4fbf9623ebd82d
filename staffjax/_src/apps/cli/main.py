"""Finds the command, parses its flags and turns errors into exit statuses.

A command is a module with a docstring (usage and an example), `define_flags(flags)` and
`run(flags, arguments) -> exit status`. It imports heavy libraries inside `run`.
"""

import gc
import importlib
import os
import sys
import textwrap
from collections.abc import Sequence
from typing import NoReturn

from absl import flags as absl_flags

from staffjax._src.system.errors import StaffjaxError, StoppedError, UsageError
from staffjax._src.system.machine import keep_freed_memory
from staffjax._src.system.version import VERSION

COMMANDS = {
  "remove": "Take the staff lines out of pages, folders and PDFs.",
  "report": "Write an HTML report of a finished run.",
  "review": "Look a run over in the browser, mend its pages and learn from them.",
  "collect": "Bind a run's pages as PDF, IIIF and CSV.",
  "evaluate": "Score methods on labelled pages.",
  "compare": "Tell whether one method is better than another, page for page.",
  "train": "Train or fine-tune a model.",
  "synth": "Generate labelled pages.",
  "data": "Build the public sets that the figures and recipes use.",
  "benchmark": "Measure speed and memory.",
  "export": "Write a model as StableHLO or ONNX.",
}
_HELP = {"--help", "-help", "-h", "--helpfull", "--helpshort"}


def run(argv: Sequence[str]) -> int:
  """Runs `staffjax *argv` and returns its exit status."""
  try:
    return _dispatch(argv)
  except StaffjaxError as error:
    print(f"staffjax: {error}", file=sys.stderr)
    return {UsageError: 2, StoppedError: 143}.get(type(error), 1)
  except OSError as error:
    where = f"{error.filename}: " if error.filename else ""
    print(
      f"staffjax: {where}{error.strerror or error}. Check the path, its permissions and the "
      "free space, then run the same command again.",
      file=sys.stderr,
    )
    return 1
  except KeyboardInterrupt:
    print("staffjax: interrupted.", file=sys.stderr)
    return 130


def main() -> NoReturn:
  keep_freed_memory()
  # Pages already run side by side, and idle OpenBLAS threads spin. Read when NumPy is imported.
  os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
  # The processes that commands start import nothing from the current folder.
  os.environ["PYTHONSAFEPATH"] = "1"
  status = run(sys.argv[1:])
  # Collecting JAX's objects on the way out would take a third of a second.
  gc.freeze()
  sys.exit(status)


def _dispatch(argv: Sequence[str]) -> int:
  if not argv or argv[0] in _HELP:
    rows = "\n".join(f"  {name:<10} {summary}" for name, summary in COMMANDS.items())
    print(f"usage: staffjax COMMAND [flags]\n\n{rows}\n\nstaffjax COMMAND --help shows its flags.")
    return 0 if argv else 2
  name = argv[0]
  if name == "--version":
    print(f"staffjax {VERSION}")
    return 0
  if name not in COMMANDS:
    raise UsageError(f"unknown command {name!r}. Choose from: {', '.join(COMMANDS)}.")

  command = importlib.import_module(f"staffjax._src.apps.cli.{name}")
  flags = absl_flags.FlagValues()
  command.define_flags(flags)
  if _HELP & set(argv):
    print(f"{command.__doc__}\nFlags:\n{_describe(flags)}")
    return 0
  # Open-ended families such as --config.KEY cannot be declared ahead: they go to the command.
  family = getattr(command, "FLAG_FAMILY", ())
  try:
    expanded = flags.read_flags_from_files(list(argv[1:]))
    arguments = flags([name, *(word for word in expanded if not word.startswith(family))])[1:]
  except absl_flags.Error as error:
    cause = " ".join(str(error).split()).rstrip(".")
    raise UsageError(f"{cause}. See staffjax {name} --help.") from error
  return command.run(flags, [*arguments, *(word for word in expanded if word.startswith(family))])


def _describe(flags: absl_flags.FlagValues) -> str:
  rows = []
  for name in flags:
    flag = flags[name]
    default = "" if flag.default in (None, False, []) else f" Default: {flag.default_as_str}."
    text = textwrap.fill(flag.help + default, 96, initial_indent=" " * 6, subsequent_indent=" " * 6)
    rows.append(f"  --{name}\n{text}")
  return "\n".join(rows)
