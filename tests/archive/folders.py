"""Small archives, and the command run on them."""

import json
import os
import re
import subprocess
import sys

from PIL import Image

from staffjax._src.apps.cli.main import run
from tests.io.drawn import ink, score

COMMAND = [sys.executable, "-m", "staffjax"]


def add_page(path, shift=0, pages=1, kind=None):
  images = [Image.fromarray(ink(score(shift=shift + page)) > 0) for page in range(pages)]
  path.parent.mkdir(parents=True, exist_ok=True)
  more = {"save_all": True, "append_images": images[1:]} if pages > 1 else {}
  images[0].save(path, kind, **more)
  return path


def arguments(source, out, *flags):
  return ["remove", str(source), f"--out={out}", "--method=lth", *flags]


def remove(source, out, *flags):
  return run(arguments(source, out, *flags))


def start(source, out, *flags, variables=None, **options):
  return subprocess.Popen(
    [*COMMAND, *arguments(source, out, *flags)],
    **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options},
    env=os.environ | (variables or {}),
  )


def complaints(capsys):
  """Standard error without its lines of progress, which depend on the order that pages end in."""
  lines = capsys.readouterr().err.splitlines()
  return [line for line in lines if not re.match(r"[\d,]+/[\d,]+\+? pages, ", line)]


def records(out):
  paths = sorted(out.glob("manifest*.jsonl"))
  return [json.loads(line) for path in paths for line in path.read_text().splitlines()]


def contents(out):
  """Every file but the manifests, hidden ones too."""
  files = (path for path in out.rglob("*") if path.is_file() and path.suffix != ".jsonl")
  return {path.relative_to(out).as_posix(): path.read_bytes() for path in files}


def in_order(out):
  return [content for _, content in sorted(contents(out).items())]
