"""Where compiled programs are kept, and how damaged ones are found."""

import contextlib
import importlib
import os
import pathlib
import zlib

import platformdirs

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


def root() -> pathlib.Path:
  return pathlib.Path(os.environ.get("STAFFJAX_CACHE") or platformdirs.user_cache_dir("staffjax"))


def drop_damaged_executables(folder: pathlib.Path) -> None:
  """JAX never writes over an entry, so one that was cut short would slow every later run.

  Only entries that changed since the last look are read.
  """
  stamp = folder / ".checked"
  since = stamp.stat().st_mtime_ns if stamp.exists() else 0
  for path in folder.glob("*-cache"):
    with contextlib.suppress(FileNotFoundError):
      if path.stat().st_ctime_ns >= since and not _is_whole(path.read_bytes()):
        path.unlink()
  stamp.touch()


def _is_whole(entry: bytes) -> bool:
  """JAX compresses with Zstandard where it finds a library for it, and else with zlib."""
  try:
    if not entry.startswith(_ZSTANDARD):
      return bool(zlib.decompress(entry))
    for name in ("compression.zstd", "zstandard"):
      with contextlib.suppress(ImportError):
        return bool(importlib.import_module(name).decompress(entry))
  except Exception:  # Each library has an error of its own.
    return False
  return False
