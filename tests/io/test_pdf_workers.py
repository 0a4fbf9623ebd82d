import concurrent.futures
import contextlib
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from PIL import Image

from staffjax._src.io.pdf.decoder import Decoder
from staffjax._src.io.read import open_document, read_page
from staffjax._src.system import pool
from staffjax._src.system.errors import InputError
from tests.io.drawn import ink, score
from tests.io.test_pdf import pdf, scan

PAGES = [ink(score(shift=shift)) for shift in range(6)]
# No guard around the main code, as in a first script.
UNGUARDED = """
import concurrent.futures, os, sys, time
from staffjax._src.system import pool
from staffjax._src.io.read import read_page
print("started", flush=True)
workers = pool._pools[os.getpid()] = pool.Pool(2, patience=0)
with concurrent.futures.ThreadPoolExecutor(4) as threads:
  while len(workers.workers) < 2:
    list(threads.map(lambda index: read_page(sys.argv[1], index), range(6)))
    time.sleep(0.05)
print(*(worker.process.pid for worker in workers.workers), flush=True)
time.sleep(600)
"""


@pytest.fixture
def book(tmp_path):
  first, *others = (Image.fromarray(page > 0) for page in PAGES)
  first.save(tmp_path / "book.pdf", save_all=True, append_images=others)
  return tmp_path / "book.pdf"


@pytest.fixture
def workers(monkeypatch):
  with contextlib.closing(pool.Pool(2, patience=0)) as workers:
    monkeypatch.setitem(pool._pools, os.getpid(), workers)
    yield workers


def test_pages_that_are_read_in_turn_start_no_process(book, workers):
  for index, page in enumerate(PAGES):
    np.testing.assert_array_equal(read_page(book, index).gray, page)
  assert not workers.workers and not workers._starting


def test_workers_give_the_same_pages_and_errors(book, workers, tmp_path, monkeypatch):
  document, deadline = open_document(book), time.monotonic() + 60
  with concurrent.futures.ThreadPoolExecutor(4) as threads:
    while not workers.workers and time.monotonic() < deadline:
      list(threads.map(document.read, range(6)))
      time.sleep(0.05)
    (tmp_path / "bad.pdf").write_bytes(pdf(scan("/Filter /DCTDecode", b"not a JPEG")))
    with monkeypatch.context() as patch:
      patch.delattr(Decoder, "decode")  # So only a worker can.
      pages = [page.gray for page in threads.map(document.read, range(6))]
      np.testing.assert_array_equal(pages, PAGES)
      with pytest.raises(InputError, match=r"bad\.pdf: the PDF page is damaged"):
        read_page(tmp_path / "bad.pdf")

  for worker in list(workers.workers):
    worker.process.kill()
    worker.process.wait()
  book.unlink()  # An open file stays readable, though no worker can open it now.
  np.testing.assert_array_equal(document.read(2).gray, PAGES[2])
  document.close()


@pytest.mark.slow
def test_workers_do_not_run_the_callers_script_or_outlive_a_kill(book, tmp_path):
  import psutil

  (tmp_path / "script.py").write_text(UNGUARDED)
  command = [sys.executable, tmp_path / "script.py", book]
  variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
  with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as parent:
    try:
      assert parent.stdout.readline() == "started\n"
      children = [psutil.Process(int(word)) for word in parent.stdout.readline().split()]
    finally:
      parent.kill()

  def lives(child):
    with contextlib.suppress(psutil.NoSuchProcess):
      return child.status() != psutil.STATUS_ZOMBIE

  deadline = time.monotonic() + 30
  while any(map(lives, children)) and time.monotonic() < deadline:
    time.sleep(0.05)
  assert len(children) == 2 and not any(map(lives, children))
