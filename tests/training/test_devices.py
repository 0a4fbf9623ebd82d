import contextlib
import os
import pathlib
import socket
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

import staffjax
from staffjax._src.pipeline import devices
from staffjax._src.training import feed
from staffjax._src.training.corpus import Sources
from staffjax._src.training.monitor import read_metrics
from staffjax._src.training.recipes import named_recipe
from staffjax._src.training.steps import learner_of
from tests.samples import handwriting
from tests.training import runs


@pytest.fixture(scope="module", params=["sae", "gan"])
def reference(request, data, tmp_path_factory):
  """A recipe's name, and its losses on one device."""
  workdir = tmp_path_factory.mktemp(request.param)
  runs.train(request.param, data, workdir, device_count=1)
  assert runs.losses(workdir).shape == (6, 2 if request.param == "gan" else 1)
  return request.param, runs.losses(workdir)


@pytest.mark.slow
def test_four_devices_give_the_losses_of_one_and_hand_over_to_one(reference, data, tmp_path):
  name, wanted = reference
  runs.train(name, data, tmp_path, device_count=4, steps=3)
  np.testing.assert_allclose(runs.losses(tmp_path), wanted[:3], rtol=1e-3)
  runs.train(name, data, tmp_path, device_count=1)
  np.testing.assert_allclose(runs.losses(tmp_path), wanted, rtol=1e-3)


@contextlib.contextmanager
def two_processes(flags, host="127.0.0.1"):
  with socket.socket() as free:
    free.bind(("127.0.0.1", 0))
    address = f"{host}:{free.getsockname()[1]}"
  script = pathlib.Path(__file__).with_name("loopback_process.py")
  command = [sys.executable, script, *flags, f"--coordinator={address}"]
  environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
  processes = [
    subprocess.Popen(
      [*command, "--num_processes=2", f"--process_id={index}"],
      env=environment | {"JAX_NUM_CPU_DEVICES": "1"},
    )
    for index in range(2)
  ]
  try:
    yield processes
  finally:
    for process in processes:
      process.kill()


@pytest.mark.slow
def test_two_processes_give_the_losses_of_one(reference, data, tmp_path):
  name, wanted = reference
  with two_processes(runs.flags(name, data, tmp_path)) as processes:
    assert [process.wait(600) for process in processes] == [0, 0]
  np.testing.assert_allclose(runs.losses(tmp_path), wanted, rtol=1e-3)


@pytest.mark.slow
def test_sigterm_to_one_process_makes_both_save_and_stop(data, tmp_path):
  endless = {"save_every": 10**6, "validation__every": 10**6}
  flags = runs.flags("sae", data, tmp_path, steps=10**6, **endless)
  with two_processes([*flags, "--coordinator_bind_address=127.0.0.1"], "localhost") as processes:
    while processes[1].poll() is None and not read_metrics(tmp_path):
      time.sleep(0.05)
    processes[1].terminate()
    assert [process.wait(600) for process in processes] == [143, 143]
  (saved,) = (int(path.name) for path in (tmp_path / "state").glob("[0-9]*"))
  assert read_metrics(tmp_path)[-1]["step"] == saved
  before = runs.losses(tmp_path)
  assert runs.train("sae", data, tmp_path, steps=saved + 1, **endless).step == saved + 1
  np.testing.assert_array_equal(runs.losses(tmp_path)[:-1], before)


@pytest.mark.slow
@pytest.mark.parametrize(
  "name", ["sae", "gan", "default", "cascade", "manuscript", "finder", "scale", "sae_published"]
)
def test_the_training_step_lowers_for_accelerators_in_mixed_precision(name, tmp_path):
  recipe = named_recipe(name, {"steps": "10"})
  learner = learner_of(recipe, "bfloat16")
  pages = (staffjax.Example.of("page", handwriting().page.pixels, handwriting().labels),)
  few = {"patches.generated": "0", "patches.written": "0"}
  few |= {} if name == "default" else {"patches.shares": "1,1,0,0"}
  small = named_recipe(name, {"steps": "1", "batch": "1", "validation.generated": "0"} | few)
  corpus = runs.gather(small, Sources(data_pages=pages, val_pages=pages), tmp_path)
  batch = {
    key: jax.ShapeDtypeStruct((recipe.batch, *array.shape[1:]), array.dtype)
    for key, array in feed.local_batches(corpus, small, 0)[0].items()
  }
  step = learner.sharded_step(devices.data_mesh(jax.devices()))
  state = jax.eval_shape(learner.initial_state)
  exported = jax.export.export(step, platforms=("cuda", "tpu"))(state, batch, name == "gan")
  assert (exported.platforms, exported.nr_devices) == (("cuda", "tpu"), 4)
  assert "bf16" in exported.mlir_module() or name == "scale"
  assert {str(value.dtype) for value in exported.out_avals} <= {"float32", "int32"}
