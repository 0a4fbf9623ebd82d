import ast
import io
import pathlib
import runpy
import threading

import nbformat
import numpy as np
import pytest
import requests
from nbclient import NotebookClient
from PIL import Image
from werkzeug.serving import make_server

import staffjax
from tests.archive.folders import add_page

ROOT = pathlib.Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def test_the_notebook_goes_from_a_pdf_to_a_batch_of_strips(tmp_path, monkeypatch):
  for name in ("TMPDIR", "IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
    monkeypatch.setenv(name, str(tmp_path))
  monkeypatch.setenv("PYTHONPATH", str(ROOT))
  notebook = nbformat.read(ROOT / "examples/strips.ipynb", 4)
  NotebookClient(
    notebook, timeout=300, resources={"metadata": {"path": ROOT / "examples"}}
  ).execute()
  shown = [out.data for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out]
  assert sum("image/png" in data for data in shown) == 2
  assert ast.literal_eval(shown[-1]["text/plain"])[:3] == (4, 1, 128)


def test_the_service_answers_with_outputs_and_names_bad_input(tmp_path, monkeypatch):
  monkeypatch.setenv("no_proxy", "127.0.0.1")
  app = runpy.run_path(ROOT / "examples/service.py")["app"]
  server = make_server("127.0.0.1", 0, app, threaded=True)
  threading.Thread(target=server.serve_forever).start()
  book = add_page(tmp_path / "book.pdf", pages=2).read_bytes()

  def post(path, content):
    return requests.post(f"http://127.0.0.1:{server.port}/{path}", content, timeout=120)

  try:
    symbols, staves = post("symbols?page=1", book), post("staves?page=0", book)
    refusals = [post("symbols", book), post("symbols", b"<html>")]
  finally:
    server.shutdown()
  wanted = staffjax.remove_staff(book, page=1)
  np.testing.assert_array_equal(Image.open(io.BytesIO(symbols.content)), ~wanted.symbols)
  assert symbols.headers["Content-Type"] == "image/png"
  assert symbols.headers["X-Doubt"] == f"{wanted.doubt:.3f}" and len(staves.json()["staves"]) == 1
  for refusal, cause in zip(refusals, ["holds 2 pages", "not a known kind"], strict=True):
    assert refusal.status_code == 422 and cause in refusal.json()["error"]
