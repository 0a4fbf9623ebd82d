"""How a method gets to another process: as the call that loads it."""

import collections
import dataclasses
import functools
import os
import pathlib
import tempfile
import threading
from typing import Any

from staffjax._src.networks.folder import Model, write_model
from staffjax._src.pages.page import Page
from staffjax._src.pages.result import Method, MethodResult
from staffjax._src.pipeline.names import CLASSICAL, NETWORKS
from staffjax._src.pipeline.registry import load_method
from staffjax._src.system import forks
from staffjax._src.system.errors import InputError

_KEPT_METHODS = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Portable:
  """The arguments of `load_method`, which pickle where a compiled method does not.

  Attributes:
    model: That of a user's folder, which another machine may lack and training may change.
  """

  name: str
  options: dict[str, Any]
  model: Model | None = None

  @property
  def needs_another_process(self) -> bool:
    return forks.jax_was_inherited() and bool(self.model or self.name not in CLASSICAL)

  def load(self) -> Method:
    """This process's one copy, so that a method that is sent with every task compiles once."""
    with _lock:
      method = _loaded.pop(self._key, None) or self._load()
      _loaded[self._key] = method
      if len(_loaded) > _KEPT_METHODS:
        _loaded.popitem(last=False)
      return method

  @functools.cached_property
  def _key(self) -> str:
    return f"{self.name} {self.options} {self.model and self.model.digest()}"

  def _load(self) -> Method:
    if self.needs_another_process:
      return _InAnotherProcess(self)
    if not self.model:
      return load_method(self.name, **self.options)
    with tempfile.TemporaryDirectory(prefix="staffjax-") as folder:
      write_model(self.model, pathlib.Path(folder))
      method: Any = load_method(folder, **self.options)
    method.name = self.name
    return method


def load_portable(method: str | os.PathLike[str], **options: Any) -> tuple[Method, Portable]:
  """A method that is loaded afresh, and the way to load it elsewhere."""
  name, shipped = os.fspath(method), isinstance(method, str) and method in NETWORKS + CLASSICAL
  if forks.jax_was_inherited():
    from staffjax._src.pipeline.registry import load_model

    portable = Portable(name, options, None if shipped else load_model(method, options["network"]))
    return portable.load(), portable
  loaded: Any = load_method(method, **options)
  return loaded, Portable(name, options, None if shipped else loaded.model)


class _InAnotherProcess:
  """Stands in for a network after a fork, and runs it in a fresh process."""

  def __init__(self, portable: Portable) -> None:
    self._portable, self.name = portable, portable.name

  @functools.cached_property
  def fingerprint(self) -> str:
    from staffjax._src.system.processes import isolated

    return isolated(functools.partial(_fingerprint, self._portable))

  def separate(self, page: Page, *, probabilities: bool = False) -> MethodResult:
    from staffjax._src.system.processes import WorkerDiedError, isolated

    try:
      return isolated(functools.partial(_separate, self._portable, page, probabilities))
    except WorkerDiedError as error:
      raise InputError(
        f"{page.name}: the process that ran {self.name} on it died, perhaps for lack of memory. "
        "Use fewer processes, or start them with 'spawn', which needs no second one."
      ) from error


def _fingerprint(portable: Portable) -> str:
  return portable.load().fingerprint


def _separate(portable: Portable, page: Page, probabilities: bool) -> MethodResult:
  return portable.load().separate(page, probabilities=probabilities)


def _start_afresh() -> None:
  global _lock, _loaded
  _inherited.append(_loaded)  # Freeing the parent's programs could wait for its threads.
  _lock, _loaded = threading.Lock(), collections.OrderedDict()


_lock = threading.Lock()
_loaded: collections.OrderedDict[str, Method] = collections.OrderedDict()
_inherited: list[object] = []
forks.in_every_child(_start_afresh)
