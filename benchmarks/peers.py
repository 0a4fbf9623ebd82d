"""The same work in other runtimes, and by the simplest means."""

import functools
import pathlib
import time
from collections.abc import Callable
from typing import Any

import cv2
import jax
import numpy as np

from benchmarks import commands
from staffjax._src.apps.benchmark.timing import Work
from staffjax._src.networks import assembly
from staffjax._src.networks.folder import Model
from staffjax._src.networks.pixel_cnn import WINDOW
from staffjax._src.pages import labels as label
from staffjax._src.pages.page import Gray, Page
from staffjax._src.pages.result import MethodResult
from staffjax._src.system.machine import usable_cores


def torch_sae(model: Model, dtype: str) -> Callable[[np.ndarray], np.ndarray]:
  """The SAE layer by layer in PyTorch, channels last: gray windows in, logits out."""
  import torch
  from torch.nn import functional

  torch.set_num_threads(usable_cores())
  kind, weights = getattr(torch, dtype), model.weights

  def layer(name: str) -> Callable[[Any], Any]:
    kernel = torch.tensor(weights[f"{name}/kernel"].transpose(3, 2, 0, 1), dtype=kind)
    kernel = kernel.contiguous(memory_format=torch.channels_last)
    bias = torch.tensor(weights[f"{name}/bias"], dtype=kind)
    return lambda x: functional.conv2d(x, kernel, bias, padding=kernel.shape[-1] // 2)

  depth = sum(name.startswith("encoder") for name in weights) // 2
  encoder, decoder = (
    [layer(f"{half}/{n}") for n in range(depth)] for half in ("encoder", "decoder")
  )
  output = layer("output")

  @torch.inference_mode()
  def logits(windows: np.ndarray) -> np.ndarray:
    x = ((255 - torch.tensor(windows[:, None])) / 255).to(kind, memory_format=torch.channels_last)
    for convolve in encoder:
      x = functional.max_pool2d(convolve(x), 2).relu_()
    for convolve in decoder:
      x = functional.interpolate(convolve(x).relu_(), scale_factor=2)
    return output(x)[:, 0].float().numpy()

  return logits


def torch_work(logits: Callable[[np.ndarray], np.ndarray], gray: Gray, seconds: float) -> Work:
  """The network alone on windows with no overlap, at the fastest of a few shapes.

  Its time does not depend on the ink, so `seconds` of work stand for the page.
  """

  def windows(side: int, batch: int) -> np.ndarray:
    return np.stack([gray[:side, :side]] * batch)

  def pace(batch: np.ndarray) -> float:
    logits(batch)
    start = time.perf_counter()
    logits(batch)
    return (time.perf_counter() - start) / batch.size

  paces = {(128, 1): pace(windows(128, 1))}
  for side, batch in ((128, 4), (256, 1), (256, 4), (512, 1)):
    # A CPU without bfloat16 arithmetic would take minutes over the larger shapes.
    if paces[128, 1] * side**2 * batch < seconds:
      paces[side, batch] = pace(windows(side, batch))
  shape = min(paces, key=paces.__getitem__)
  best = windows(*shape)
  calls = max(1, round(seconds / paces[shape] / best.size))
  return lambda: sum(logits(best).size for _ in range(calls)) / gray.size


def onnx_work(gray: Gray, folder: pathlib.Path, *flags: str) -> Work:
  """What `staffjax export` writes, in ONNX Runtime on all cores, with half the page as a tile."""
  import onnxruntime

  # The graph of `default` cannot index a whole page.
  gray = gray[: len(gray) // 2]
  size = f"--tile={gray.shape[1]},{len(gray)}"
  commands.cost(("-m", "staffjax", "export", f"--out={folder}", "--format=onnx", size, *flags))
  options = onnxruntime.SessionOptions()
  options.intra_op_num_threads = usable_cores()
  session = onnxruntime.InferenceSession(folder / "model.onnx", options)
  tiles = np.full(session.get_inputs()[0].shape, 255, np.uint8)
  tiles[0, : len(gray), : gray.shape[1]] = gray[..., None]
  return lambda: len(session.run(None, {"tiles": tiles, "bilevel": np.array([True])})[0]) / 2


def window_work(model: Model, page: Page, count: int = 2048) -> Work:
  """The pixel classifier window by window, on all devices. `count` windows stand for the page."""
  network = assembly.assemble(model.architecture, len(model.classes), model.weights)
  classify = jax.jit(lambda windows: network.windows(windows).argmax(-1))
  views = np.lib.stride_tricks.sliding_window_view(page.rgb, (WINDOW, WINDOW, 3))[:64, :, 0]
  local = jax.local_devices()

  def work() -> float:
    put = (jax.device_put(views[n % 64, :32], local[n % len(local)]) for n in range(count // 32))
    jax.block_until_ready([classify(batch) for batch in put])
    return count / page.gray.size

  return work


class Opening:
  """Keeps the ink that survives a vertical opening one pixel taller than most staff lines."""

  name = fingerprint = "opening"

  def separate(self, page: Page, *, probabilities: bool = False) -> MethodResult:
    ink = cv2.threshold(page.gray, 0, 1, cv2.THRESH_BINARY_INV | cv2.THRESH_OTSU)[1]
    edges = np.flatnonzero(np.diff(np.pad(ink[:, ::32].T, ((0, 0), (1, 1))).ravel()))
    thickness = int(np.bincount(edges[1::2] - edges[::2], minlength=1).argmax())
    kernel = np.ones((thickness + 2, 1), np.uint8)
    erode, dilate = (functools.partial(f, kernel=kernel) for f in (cv2.erode, cv2.dilate))
    kept = dilate(erode(ink, anchor=(0, 0)), anchor=(0, len(kernel) - 1))
    labels = ink * np.uint8(label.STAFF) + kept
    return MethodResult(labels=labels, method=self.name, _page=page)
