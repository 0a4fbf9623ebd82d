import math

import pytest

from staffjax._src.system import machine, slurm


@pytest.mark.parametrize(
  ("groups", "files", "cores"),
  [
    ("0::/", {"cpu.max": "250000 100000"}, 2.5),
    ("0::/", {"cpu.max": "max 100000"}, math.inf),
    ("0::/a/b", {"a/cpu.max": "100000 100000", "a/b/cpu.max": "400000 100000"}, 1),
    (
      "5:memory:/\n4:cpu,cpuacct:/docker/1",
      {"cpu,cpuacct/cpu.cfs_quota_us": "200000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
      2,
    ),
    ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, math.inf),
    ("", {}, math.inf),
  ],
)
def test_the_least_quota_above_a_process_counts(groups, files, cores, tmp_path):
  files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
  for name, text in (files | {"proc/self/cgroup": groups}).items():
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text(text)
  assert machine.cpu_quota(tmp_path) == cores


def test_a_quota_limits_the_cores(monkeypatch):
  monkeypatch.setattr(machine, "cpu_quota", lambda: 0.5)
  assert machine.usable_cores() == 1


@pytest.mark.parametrize(
  ("variables", "gpus"),
  [
    ({"CUDA_VISIBLE_DEVICES": "3", "SLURM_GPUS_PER_TASK": "1"}, [0]),
    ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_TRES_PER_TASK": "cpu=4,gres/gpu=2"}, [0, 1]),
    ({"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, [2, 3]),
    ({"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPU_BIND": "none"}, [1]),
    ({"ROCR_VISIBLE_DEVICES": "0,1", "SLURM_NODEID": "2", "SLURM_LOCALID": "0"}, [0, 1]),
    ({}, None),
  ],
)
def test_a_task_takes_the_gpus_that_are_its_own(variables, gpus):
  task = {"SLURM_STEP_TASKS_PER_NODE": "2(x2),1", "SLURM_NODEID": "1", "SLURM_LOCALID": "1"}
  assert slurm.own_gpus(task | variables) == gpus


@pytest.mark.parametrize(
  ("nodes", "first"),
  [("a", "a"), ("a1,b", "a1"), ("g[07-09,12]-ib,c1", "g07-ib"), ("r[1,3]n[02-04]", "r1n02")],
)
def test_the_first_node_coordinates(nodes, first):
  assert (
    slurm.coordinator({"SLURM_STEP_NODELIST": nodes, "SLURM_JOB_ID": "4097"}) == f"{first}:61441"
  )
