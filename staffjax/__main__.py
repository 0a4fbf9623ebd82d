"""`python -m staffjax`, which like the command imports nothing from the current folder."""

import os
import sys

if __name__ == "__main__":
  if not sys.flags.safe_path and not os.path.isfile("staffjax/__main__.py"):  # noqa: PTH113
    del sys.path[0]

  from staffjax._src.apps.cli.main import main

  main()
