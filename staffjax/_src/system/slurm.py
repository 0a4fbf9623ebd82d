"""What Slurm's variables say of a task of `srun`."""

import re
from collections.abc import Mapping

_STEP = ("SLURM_JOB_ID", "SLURM_STEP_NODELIST", "SLURM_NTASKS", "SLURM_PROCID", "SLURM_LOCALID")
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
_BINDINGS = ("SLURM_GPUS_PER_TASK", "SLURM_NTASKS_PER_GPU", "SLURM_GPU_BIND", "SLURM_TRES_BIND")


def in_job(environment: Mapping[str, str]) -> bool:
  return "SLURM_JOB_ID" in environment


def in_step(environment: Mapping[str, str]) -> bool:
  return all(name in environment for name in _STEP)


def coordinator(environment: Mapping[str, str]) -> str:
  """The step's first node, from a list such as "gpu[07-09,12]-ib,cpu1", and a port for the job."""
  nodes = re.sub(r"\[(\d+)[^]]*]", r"\1", environment["SLURM_STEP_NODELIST"])
  port = environment.get("JAX_COORDINATOR_PORT") or 61440 + int(environment["SLURM_JOB_ID"]) % 4096
  return environment.get("JAX_COORDINATOR_ADDRESS") or f"{nodes.partition(',')[0]}:{port}"


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
  """This task's GPUs, numbered as it sees them; None where Slurm shows it none.

  Slurm may show each task its own, or show the node's tasks all of them, to be shared out.
  """
  listed = next((environment[name] for name in _VISIBLE if environment.get(name)), "")
  visible = list(range(len(listed.split(",")))) if listed else []
  tasks = _tasks_here(environment)
  bound = any(not environment.get(name, "none").endswith("none") for name in _BINDINGS)
  if bound or "gpu" in environment.get("SLURM_TRES_PER_TASK", "") or len(visible) < tasks:
    return visible or None
  each, place = len(visible) // tasks, int(environment["SLURM_LOCALID"])
  return visible[place * each : (place + 1) * each]


def _tasks_here(environment: Mapping[str, str]) -> int:
  """From a list such as "4(x2),3"."""
  text = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment["SLURM_NTASKS"]
  counts = [
    int(tasks)
    for tasks, nodes in re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    for _ in range(int(nodes or 1))
  ]
  return counts[min(int(environment.get("SLURM_NODEID", 0)), len(counts) - 1)]
