"""usage: staffjax review DIR [flags]

Opens the pages of a run in a browser, to look them over, mend them and learn from them. DIR is
the --out folder of staffjax remove, which may still be running. Corrections are saved as they
are made, in DIR/corrections, and every later run keeps them. Ctrl-C ends it.

  staffjax review out
  staffjax review out --port=8765 --no_browser    then: ssh -L 8765:127.0.0.1:8765 HOST
"""

import signal
import sys
import threading
import warnings
import webbrowser
from collections.abc import Sequence

from absl import flags as absl_flags

from staffjax._src.system.errors import UsageError
from staffjax._src.system.signals import stop_on_signal


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_integer(
    "port",
    None,
    "The port on 127.0.0.1. 0 takes a free one. Unset, 8765 or the next that is free.",
    lower_bound=0,
    upper_bound=65535,
    flag_values=flags,
  )
  absl_flags.DEFINE_bool("no_browser", False, "Only print the address.", flag_values=flags)


def run(flags: absl_flags.FlagValues, arguments: Sequence[str]) -> int:
  if len(arguments) != 1:
    raise UsageError("give the output folder of one run, as in: staffjax review out")

  from staffjax._src.apps.review.server import serve
  from staffjax._src.pages.io.names import printable

  warnings.filterwarnings("ignore", module="PIL")
  notice = "Writing the last outputs. Interrupt again to stop at once: the corrections are saved."
  with (
    stop_on_signal((signal.SIGINT, signal.SIGTERM), notice) as stop,
    serve(arguments[0], flags.port) as review,
  ):
    print(f"Open {review.address}", flush=True)
    print("Ctrl-C ends the review.", file=sys.stderr)
    if not flags.no_browser:  # Some browsers do not return until they are closed.
      threading.Thread(target=webbrowser.open, args=[review.address], daemon=True).start()
    while not stop.wait(1):  # Windows delivers no signal during an endless wait.
      pass
  failures = review.workspace.updater.failures
  for name, failure in failures.items():
    print(
      f"staffjax: the corrections of {printable(name)} are saved, but its outputs lack them until "
      f"the next review or run. {failure}",
      file=sys.stderr,
    )
  return 1 if failures else 0
