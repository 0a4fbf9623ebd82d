"""Removers and results in the processes of multiprocessing, joblib and PyTorch."""

import os
import pickle
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import staffjax
from staffjax._src.networks.folder import write_model
from tests.archive.folders import add_page
from tests.io.drawn import ink, score
from tests.samples import untrained

# The network has run, and so JAX has started, before any other process is made.
SCRIPT = """
import sys, numpy as np, staffjax
model, book = sys.argv[1:]

def facts(result):
  return result.name, result.labels.tobytes(), len(result.staves), result.doubt

def separate(remover, page):
  return remover(book, page=page)

def anew(page):
  return staffjax.load(model)(book, page=page)

def refusal(remover):
  try:
    remover.page_function
  except staffjax.StaffjaxError as error:
    return str(error)

class Pages:
  def __init__(self, *removers): self.removers = removers
  def __len__(self): return 2
  def __getitem__(self, page): return [facts(separate(each, page)) for each in self.removers]

if __name__ == "__main__":
  remover = staffjax.load(model)
  wanted = [facts(separate(remover, page)) for page in range(2)]
  assert wanted[0] != wanted[1]
  {}
"""
POOL = """
  import multiprocessing
  with multiprocessing.get_context({!r}).Pool(1) as pool:
    assert [facts(pool.apply(separate, (remover, page))) for page in range(2)] == wanted
    assert facts(pool.apply(anew, [1])) == wanted[1]
"""
WAYS = {
  "spawn": POOL.format("spawn"),
  "fork": POOL.format("fork") + "    assert 'spawn' in pool.apply(refusal, [remover])",
  "joblib": """
  import joblib
  results = joblib.Parallel(2)(joblib.delayed(remover)(book, page=page) for page in range(2))
  assert [*map(facts, results)] == wanted
""",
  "DataLoader": """
  from torch.utils.data import DataLoader
  pages = Pages(remover, staffjax.load("lth"))
  expected = [pages[0], pages[1]]
  options = dict(batch_size=None, num_workers=1, collate_fn=list, multiprocessing_context="fork")
  assert list(DataLoader(pages, **options)) == expected
""",
}


@pytest.fixture
def model(tmp_path):
  write_model(untrained("sae"), tmp_path / "model")
  return tmp_path / "model"


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_a_network_gives_the_same_results_in_another_process(way, model, tmp_path):
  (tmp_path / "script.py").write_text(SCRIPT.format(WAYS[way]))
  command = [sys.executable, tmp_path / "script.py", model, add_page(tmp_path / "b.pdf", pages=2)]
  variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
  with subprocess.Popen(command, env=variables, start_new_session=True) as process:
    try:
      assert process.wait(240) == 0
    except subprocess.TimeoutExpired:
      os.killpg(process.pid, signal.SIGKILL)
      raise


def test_a_pickled_remover_keeps_its_settings_and_loads_once():
  remover = staffjax.load("alth", staff_lines=4)
  first, second = (pickle.loads(pickle.dumps(remover)) for _ in range(2))
  assert first.fingerprint == remover.fingerprint != staffjax.load("alth").fingerprint
  assert first._method is second._method


def test_a_pickled_remover_needs_no_model_folder(model):
  remover, page = staffjax.load(model), ink(score())
  content = pickle.dumps(remover)
  shutil.rmtree(model)
  copy = pickle.loads(content)
  assert (copy.fingerprint, copy(page).method) == (remover.fingerprint, str(model))
  np.testing.assert_array_equal(copy(page).labels, remover(page).labels)
