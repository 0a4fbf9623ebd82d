"""What a forked child must not take over from its parent: JAX, locks and pipes."""

import os
import sys
import weakref
from collections.abc import Callable
from typing import IO, Any

_jax_inherited = False
_private_files: weakref.WeakSet[IO[Any]] = weakref.WeakSet()


def jax_was_inherited() -> bool:
  """Whether this process was forked from one that had started JAX, where JAX then hangs."""
  return _jax_inherited


def keep_from_children(file: IO[Any]) -> None:
  """Otherwise a forked child, such as a pool's worker, holds the file's lock or pipe for life."""
  _private_files.add(file)


def in_every_child(action: Callable[[], None]) -> None:
  if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=action)


def _after_fork() -> None:
  global _jax_inherited
  # JAX has no public way to ask without starting it. Failing that, its import must do.
  started = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", "jax" in sys.modules)
  _jax_inherited = bool(started)
  for file in _private_files:
    if not file.closed:  # Not `close`, which would flush the parent's buffer a second time.
      nowhere = os.open(os.devnull, os.O_RDWR)
      os.dup2(nowhere, file.fileno(), inheritable=False)
      os.close(nowhere)


in_every_child(_after_fork)
