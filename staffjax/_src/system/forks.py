"""Knows whether this process was forked from one that had started JAX, where JAX then hangs."""

import os
import sys

_inherited = False


def jax_was_inherited() -> bool:
  return _inherited


def _note_fork() -> None:
  global _inherited
  # JAX has no public way to ask without starting it. Failing that, its import must do.
  started = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", "jax" in sys.modules)
  _inherited = bool(started)


if hasattr(os, "register_at_fork"):
  os.register_at_fork(after_in_child=_note_fork)
