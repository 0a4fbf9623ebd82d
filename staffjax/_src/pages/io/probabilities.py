"""Class probabilities as a Zarr array."""

from staffjax._src.pages.result import MethodResult

VERSION = 1
_CHUNK = 1024


def encode_zarr(result: MethodResult) -> dict[str, bytes]:
  """The files of a Zarr 3 array of shape (y, x, class), in which 255 stands for certainty.

  It is built in memory: TensorStore's file driver syncs every chunk, refuses some file names and
  reports a full disk as a ValueError.
  """
  import tensorstore

  values = result.probabilities
  if values is None:
    raise ValueError("the result has no probabilities; ask the method for them")
  chunk = [min(_CHUNK, values.shape[0]), min(_CHUNK, values.shape[1]), values.shape[2]]
  metadata = {
    "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
    "codecs": [{"name": "bytes"}, {"name": "zstd", "configuration": {"level": 1}}],
    "dimension_names": ["y", "x", "class"],
    "attributes": {"version": VERSION, "classes": list(result.classes), "scale_factor": 1 / 255},
  }
  array = tensorstore.open(
    {"driver": "zarr3", "kvstore": "memory://", "metadata": metadata},
    create=True,
    dtype=tensorstore.uint8,
    shape=values.shape,
  ).result()
  array.write(values).result()
  store = array.kvstore
  assert store is not None
  return {key.decode(): store[key] for key in store.list().result()}
