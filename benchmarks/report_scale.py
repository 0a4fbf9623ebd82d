"""The memory that `staffjax report` takes for a large archive, and the size of its page.

  python -m benchmarks.report_scale

The manifest repeats the record of one real page under other names. Needs Linux.
"""

import json
import pathlib
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence

from absl import app, flags

import staffjax

_PAGES = flags.DEFINE_integer("pages", 200_000, "Pages in the manifest.", lower_bound=1)
_SAMPLE = pathlib.Path(__file__).parents[1] / "examples" / "page.jpg"
_REPORT = """
import sys
from staffjax._src.apps.cli.main import run
assert run(["report", sys.argv[1], "--previews=20"]) == 0
print(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def write_manifest(out: pathlib.Path) -> pathlib.Path:
  staffjax.load("lth").run(_SAMPLE, out, write="symbols,overlay,staves")
  manifest = out / "manifest.jsonl"
  line = manifest.read_text()
  with manifest.open("w") as file:
    for number in range(_PAGES.value):
      name = f"box-{number // 500:04d}/folio-{number:07d}"
      record = json.loads(line.replace('"page.', f'"{name}.'))
      record["source"]["path"] = f"/archive/scans/{name}.jpg"
      record |= {"name": name, "doubt": number * 7919 % 10_000 / 10_000}
      file.write(json.dumps(record, separators=(",", ":")) + "\n")
  return manifest


def main(argv: Sequence[str]) -> None:
  with tempfile.TemporaryDirectory() as folder:
    out = pathlib.Path(folder)
    manifest, start = write_manifest(out), time.perf_counter()
    said = subprocess.check_output([sys.executable, "-c", _REPORT, folder], text=True)
    seconds, parts = time.perf_counter() - start, list(out.glob("report-parts/*"))
    print(f"{_PAGES.value:,} pages, in a manifest of {manifest.stat().st_size / 1e6:.0f} MB")
    print(f"  {seconds:.0f} s, and at most {int(said.split()[-1]) / 1e3:.0f} MB of memory")
    print(f"  report.html: {(out / 'report.html').stat().st_size / 1e6:.2f} MB")
    print(f"  {len(parts)} parts: {sum(part.stat().st_size for part in parts) / 1e6:.0f} MB")


if __name__ == "__main__":
  app.run(main)
