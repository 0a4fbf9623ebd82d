"""Fine-tunes on the checked pages in another process, and redoes the others by model or dials."""

import concurrent.futures
import contextlib
import functools
import itertools
import json
import pathlib
import shlex
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from staffjax._src.apps.review.messages import LearnRequest, Query, RequestError, key_of
from staffjax._src.apps.review.problems import explain
from staffjax._src.apps.review.workspace import Workspace
from staffjax._src.apps.run_folder import models
from staffjax._src.apps.run_folder.dials import Dials
from staffjax._src.apps.run_folder.models import FAILURE, PLAN, SCORES, VERDICT
from staffjax._src.pages.io.names import printable
from staffjax._src.system.errors import InputError
from staffjax._src.system.files import read_json, write_json, write_text
from staffjax._src.system.machine import usable_cores

_MOST_HELD_BACK, _MOST_THREADS = 6, 8

State = dict[str, Any]


class Learning:
  """One job at a time. Its phase is idle, training, ready, redoing, finished, stopped or failed."""

  def __init__(self, workspace: Workspace) -> None:
    self._workspace = workspace
    self._lock = threading.Lock()
    self._stop = threading.Event()
    self._thread: threading.Thread | None = None
    self._state: State = {"phase": "idle"}
    # A model that was trained, but neither accepted nor discarded, outlives the server.
    for name, verdict in list(models.learned(workspace.folder.path).items())[:1]:
      if verdict in (None, models.BEGUN):
        with contextlib.suppress(InputError, KeyError):
          self._state = self._ready(workspace.folder.path / name)

  def state(self) -> State:
    state = self._state
    if state["phase"] == "training":
      return state | {"done": _last_step(self._workdir(state))}
    return state

  def ask(self, request: LearnRequest) -> None:
    with self._lock:
      busy = self._state["phase"] in ("training", "redoing")
      if request.kind == "stop":
        self._stop.set()
      elif busy:
        raise RequestError(409, "A model is being trained or applied. Stop that first.")
      elif request.kind == "start":
        self._start(request.steps)
      elif request.kind == "dials":
        request.dials.keep(self._workspace.folder.path)
        job = functools.partial(self._turn_dials, self._state)
        self._run(job, self._redoing({"model": str(request.dials)}))
      elif self._state["phase"] != "ready":
        raise RequestError(409, "No new model is waiting.")
      elif request.kind == "accept":
        self._run(self._accept, self._redoing(self._state))
      else:
        self._discard(self._state)
        self._state = {"phase": "idle"}

  def close(self) -> None:
    self._stop.set()
    if self._thread:
      self._thread.join()

  def _start(self, steps: int) -> None:
    workspace = self._workspace
    checked = workspace.listing.names(Query(filter="checked", order="book"))
    if not checked:
      raise RequestError(409, "No page is checked yet. Mend a few, and mark them as checked.")
    count = min(max(len(checked) // 4, len(checked) > 1), _MOST_HELD_BACK)
    held_back = [checked[(2 * n + 1) * len(checked) // (2 * count)] for n in range(count)]
    methods = [workspace.record(name)["method"] for name in checked]
    names = (f"{models.FOLDER}/book-{number}" for number in itertools.count(1))
    path, baselines = workspace.folder.path, workspace.folder.baselines
    model = next(
      name for name in names if not ((path / name).exists() or baselines.is_loaded(name))
    )
    plan = {
      "out": str(path),
      "steps": steps,
      "init": baselines.locate(max(methods, key=methods.count)),
      "train": [name for name in checked if name not in held_back],
      "held_back": held_back,
    }
    write_json(path / model / PLAN, plan)
    self._run(self._train, {"phase": "training", "model": model, "total": steps})

  def _run(self, job: Callable[[State], State], state: State) -> None:
    def run() -> None:
      try:
        self._state = job(state)
      except Exception as error:
        self._state = {"phase": "failed", "message": explain(error)[1]}

    self._stop.clear()
    self._state = state
    self._thread = threading.Thread(target=run, name="staffjax-learning", daemon=True)
    self._thread.start()

  def _train(self, state: State) -> State:
    workdir = self._workdir(state)
    command = [sys.executable, "-P", "-m", "staffjax._src.apps.review.finetune", str(workdir)]
    log = workdir / "log.txt"
    with log.open("wb") as file:
      child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, stderr=file)
    with child:
      while child.poll() is None and not self._stop.wait(0.2):
        pass
      child.kill()
    if self._stop.is_set():
      self._discard(state)
      return {"phase": "stopped", "message": "Stopped. No page has changed."}
    if (workdir / SCORES).exists():
      return self._ready(workdir)
    if (workdir / FAILURE).exists():
      message = read_json(workdir / FAILURE)["error"]
      self._discard(state)
    else:
      message = f"Fine-tuning ended with status {child.returncode}. See {printable(log)}."
    return {"phase": "failed", "message": message}

  def _ready(self, workdir: pathlib.Path) -> State:
    found = read_json(workdir / SCORES)
    rows = found["pages"]
    if not rows:  # Nothing to measure on, but some to look at.
      empty = dict.fromkeys(["wrong_before", "wrong_after", "mended_before", "mended_after"])
      unchecked = self._workspace.listing.names(Query(filter="unchecked"))
      rows = [{"name": name, **empty} for name in unchecked[:3]]
    return {
      "phase": "ready",
      "model": f"{models.FOLDER}/{workdir.name}",
      "folder": printable(shlex.quote(str(workdir))),
      "trained_on": found["trained_on"],
      "scores": [
        row | {"key": key_of(row["name"]), "name": printable(row["name"])} for row in rows
      ],
    }

  def _redoing(self, state: State) -> State:
    total = len(self._workspace.listing.names(Query(filter="unchecked")))
    return state | {"phase": "redoing", "done": 0, "total": total}

  def _accept(self, state: State) -> State:
    write_text(self._workdir(state) / VERDICT, models.BEGUN)
    finished, message = self._redo(state, state["model"])
    if not finished:
      return state | {"phase": "ready", "message": f"{message} Accept again to go on."}
    write_text(self._workdir(state) / VERDICT, "")
    return state | {"phase": "finished", "message": message}

  def _turn_dials(self, before: State, state: State) -> State:
    """A model that was waiting for its verdict goes on waiting."""
    finished, message = self._redo(state, None)
    told = {"message": message if finished else f"{message} Use them for the book again to go on."}
    return before | told if before["phase"] == "ready" else {"phase": "stopped", **told}

  def _redo(self, state: State, model: str | None) -> tuple[bool, str]:
    """Redoes the unchecked pages with the folder's dials, and `model` or else their own methods."""
    workspace, dials = self._workspace, Dials.of_folder(self._workspace.folder.path)
    rows = workspace.folder.catalogue.rows
    names = workspace.listing.names(Query(filter="unchecked"))
    failures: list[str] = []

    def redo(name: str) -> None:
      if self._stop.is_set() or name not in rows:
        return
      try:
        method = model or rows[name].method
        is_done = rows[name].model == workspace.folder.baselines.method(method, dials).fingerprint
        if not (is_done or workspace.redo(name, method, dials)):
          failures.append(f"{printable(name)} keeps the result that was chosen for it.")
      except (InputError, RequestError) as error:
        failures.append(str(error))
      except BaseException:
        self._stop.set()
        raise

    threads = min(usable_cores(), _MOST_THREADS)
    with concurrent.futures.ThreadPoolExecutor(threads, "staffjax-redo") as pool:
      try:
        for batch in range(0, len(names), 16 * threads):
          for done, _ in enumerate(pool.map(redo, names[batch : batch + 16 * threads]), batch + 1):
            self._state = state | {"done": done}
          if self._stop.is_set():
            return False, "Stopped."
      except OSError as error:
        return False, explain(error)[1]
    counted = f"{len(names) - len(failures):,} of {len(names):,} unchecked pages"
    return True, " ".join([f"{counted} now come from {state['model']}.", *failures[:1]])

  def _discard(self, state: State) -> None:
    """Deletes a model, unless pages have been redone with it."""
    workdir = self._workdir(state)
    rows = self._workspace.folder.catalogue.rows.values()
    if (workdir / VERDICT).exists() or any(row.method == state["model"] for row in rows):
      write_text(workdir / VERDICT, models.DISCARDED)
    else:
      shutil.rmtree(workdir, ignore_errors=True)

  def _workdir(self, state: State) -> pathlib.Path:
    return self._workspace.folder.path / state["model"]


def _last_step(workdir: pathlib.Path) -> int:
  try:
    return json.loads((workdir / "metrics.jsonl").read_bytes().split(b"\n")[-2])["step"]
  except (OSError, IndexError, ValueError):
    return 0
