"""Messages between two processes, whose large arrays cross in memory that both have mapped."""

import mmap
import os
import pickle
from typing import IO, Any

import numpy as np

# Only what is written takes memory. An array that does not fit goes through the pipe.
_ROOM = 128 << 20
_LEAST_BYTES, _ALIGNMENT = 1 << 15, 64


def new_room() -> int | None:
  """A file descriptor for `SharedArrays`, if the system has such. /dev/shm is often too small."""
  if not hasattr(os, "memfd_create"):
    return None
  descriptor = os.memfd_create("staffjax")
  os.ftruncate(descriptor, _ROOM)
  return descriptor


class SharedArrays:
  """One side's end. The sides must take turns, since each message writes over the last."""

  def __init__(self, descriptor: int | None) -> None:
    self._room: Any = b"" if descriptor is None else mmap.mmap(descriptor, _ROOM)

  def send(self, pipe: IO[bytes], message: Any) -> None:
    _Sender(pipe, self._room).dump(message)
    pipe.flush()

  def receive(self, pipe: IO[bytes], *, copy: bool) -> Any:
    """Without `copy`, its arrays last only until the next message, either way."""
    return _Receiver(pipe, self._room, copy).load()


class _Sender(pickle.Pickler):
  def __init__(self, pipe: IO[bytes], room: Any) -> None:
    super().__init__(pipe, protocol=5)
    self._room, self._used = room, 0

  def persistent_id(self, value: Any) -> tuple[Any, ...] | None:
    plain = type(value) is np.ndarray and value.dtype.kind in "biuf"
    if not (plain and _LEAST_BYTES <= value.nbytes <= len(self._room) - self._used):
      return None
    offset = self._used
    np.ndarray(value.shape, value.dtype, self._room, offset)[...] = value
    self._used += -(-value.nbytes // _ALIGNMENT) * _ALIGNMENT
    return value.shape, value.dtype.str, offset


class _Receiver(pickle.Unpickler):
  def __init__(self, pipe: IO[bytes], room: Any, copy: bool) -> None:
    super().__init__(pipe)
    self._room, self._copy = room, copy

  def persistent_load(self, place: tuple[Any, ...]) -> np.ndarray:
    shape, dtype, offset = place
    array = np.ndarray(shape, dtype, self._room, offset)
    return array.copy() if self._copy else array
