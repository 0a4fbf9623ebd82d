"""The least that a run can cost: each page read, cut at mid-gray and written, on all cores.

python -m benchmarks.files_alone PAGES OUT
"""

import concurrent.futures
import pathlib
import sys

from staffjax._src.pages.io.png import encode_mask
from staffjax._src.pages.io.read import read_page
from staffjax._src.system.machine import keep_freed_memory, usable_cores


def main(pages: pathlib.Path, out: pathlib.Path) -> None:
  def copy(file: pathlib.Path) -> None:
    (out / f"{file.stem}.png").write_bytes(encode_mask(read_page(file).gray < 128))

  keep_freed_memory()
  out.mkdir(exist_ok=True)
  with concurrent.futures.ThreadPoolExecutor(usable_cores()) as pool:
    list(pool.map(copy, pages.iterdir()))


if __name__ == "__main__":
  main(*map(pathlib.Path, sys.argv[1:]))
