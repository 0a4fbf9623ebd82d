"""A small book whose faults are known, and the ways that tests reach its review."""

import contextlib
import json
import os
import subprocess
import time
import uuid

import numpy as np
import requests
from PIL import Image

from staffjax._src.apps.cli.main import run
from staffjax._src.apps.review.messages import key_of
from tests.archive.folders import COMMAND

SPACING, TOPS, LEFT, RIGHT = 14, (50, 170, 290), 30, 610
# A ruled form under the music, which no method can tell from a staff.
FORM = np.s_[TOPS[2] : TOPS[2] + 4 * SPACING + 2]
# A dash that lies wholly on a line, and so goes with it.
DASH = np.s_[TOPS[0] + SPACING : TOPS[0] + SPACING + 2, 500:530]
SPECK = np.s_[135:140, 300:305]


def truth(shift=0):
  labels = np.zeros((400, 640), np.uint8)
  for top in TOPS:
    for y in range(top, top + 5 * SPACING, SPACING):
      labels[y : y + 2, LEFT:RIGHT] = 1
  for top in TOPS[:2]:
    for number, left in enumerate(range(60 + shift, 440, 47)):
      y = top + 9 + 7 * (number % 5)
      labels[y : y + 12, left : left + 15] = labels[y - 36 : y, left + 13 : left + 15] = 2
  labels[SPECK] = 2
  return labels


def picture(shift=0):
  return Image.fromarray(truth(shift) == 0)


def add_page(path, shift=0, **options):
  path.parent.mkdir(parents=True, exist_ok=True)
  picture(shift).save(path, **options)
  return path


def remove(scans, out, *flags):
  return run(["remove", str(scans), f"--out={out}", "--method=lth", *flags])


def symbols(out, name):
  return ~np.array(Image.open(out / f"{name}.symbols.png"))


def staves(out, name):
  return json.loads((out / f"{name}.staves.json").read_text())["staves"]


def until(condition, seconds=120):
  end = time.monotonic() + seconds
  while not (found := condition()):
    assert time.monotonic() < end, "it never came about"
    time.sleep(0.05)
  return found


def dash_stroke(label=2):
  y = DASH[0].start + 2.5
  return {"kind": "brush", "points": [[500, y], [529, y - 3]], "radius": 5, "label": label}


def speck_box():
  return {"kind": "box", "start": [290, 128], "end": [306, 146], "label": 0}


class Client:
  """Makes the browser's requests."""

  def __init__(self, address):
    self.address, self.session = address, requests.Session()
    self.session.trust_env = False

  def get(self, path, name="", **query):
    return self.session.get(f"{self.address}api/{path}", params={"page": key_of(name), **query})

  def post(self, path, name="", **options):
    return self.session.post(f"{self.address}api/{path}", params={"page": key_of(name)}, **options)

  def request(self, name, action):
    state = self.get("labels", name).json()
    action = {"start": state["start"], **action}
    return {"id": uuid.uuid4().hex, "input": state["input"], "action": action}

  def edit(self, name, action):
    reply = self.post("edit", name, json=self.request(name, action))
    assert reply.ok, reply.text
    return reply.json()

  def status(self):
    return self.get("status").json()

  def written(self):
    until(lambda: not self.status()["unwritten"])


@contextlib.contextmanager
def command(out, *flags, prefix=(), variables=None):
  """`staffjax review` in a process of its own, and its address."""
  words = [*prefix, *COMMAND, "review", str(out), *(flags or ["--port=0", "--no_browser"])]
  pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
  with subprocess.Popen(words, env=os.environ | (variables or {}), **pipes) as process:
    try:
      line = process.stdout.readline()
      assert line, process.stderr.read()
      yield process, line.split()[-1]
    finally:
      process.kill()
