"""Small real training runs."""

import numpy as np

from staffjax._src.networks.folder import read_model
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.run import Request, run_training
from staffjax._src.training.task import task_of

_SHORT = {
  "patches.size": "32",
  "batch": "8",
  "steps": "6",
  "save_every": "1",
  "validation.every": "6",
}
SETTINGS = {
  "sae": _SHORT | {"network.depth": "2", "network.filters": "4"},
  "gan": _SHORT
  | {
    "network.filters": "4,4",
    "loss.discriminator": "4,4",
    "loss.discriminator_hidden": "4",
    "loss.pretrain": "0",
  },
}


def train(name, data, workdir, device_count=None, **changes):
  own = {key.replace("__", "."): str(value) for key, value in changes.items()}
  request = Request(
    recipe=name, changes=SETTINGS.get(name, {}) | own, sources=Sources(data=(str(data),))
  )
  return run_training(request, workdir, device_count=device_count)


def flags(name, data, workdir, **changes):
  settings = SETTINGS[name] | {key.replace("__", "."): value for key, value in changes.items()}
  config = [f"--config.{key}={value}" for key, value in settings.items()]
  return ["train", f"--recipe={name}", f"--data={data}", f"--workdir={workdir}", *config]


def losses(workdir):
  """One row a logged step: the loss and, for a GAN, the discriminator's."""
  rows = [row for row in read_metrics(workdir) if "loss" in row]
  return np.array(
    [[row[key] for key in ("loss", "discriminator_loss") if key in row] for row in rows]
  )


def curves(workdir):
  """The logged rows, without what depends on the clock and the machine."""
  measured = ("seconds", "patches_per_second", "input_wait", "device_memory")
  return [{k: v for k, v in row.items() if k not in measured} for row in read_metrics(workdir)]


def digest(workdir):
  return read_model(workdir / "model").digest()


def gather(recipe, sources, cache):
  return task_of(recipe.network).gather(recipe, sources, cache, None)
