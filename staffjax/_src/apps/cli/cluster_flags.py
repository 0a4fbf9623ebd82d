"""Flags that join several processes through `jax.distributed`."""

import os
import re
from typing import Any

from absl import flags as absl_flags

from staffjax._src.system import slurm
from staffjax._src.system.errors import UsageError


def define_flags(flags: absl_flags.FlagValues) -> None:
  absl_flags.DEFINE_bool(
    "distributed",
    False,
    "Join the other processes of this Slurm job or TPU pod.",
    flag_values=flags,
  )
  absl_flags.DEFINE_string(
    "coordinator", None, "HOST:PORT of process 0, to join processes by hand.", flag_values=flags
  )
  absl_flags.DEFINE_string(
    "coordinator_bind_address",
    None,
    "HOST or HOST:PORT that process 0 listens on, where that is not the address by which the "
    "others reach it. Unset: that address alone.",
    flag_values=flags,
  )
  absl_flags.DEFINE_integer(
    "num_processes", None, "With --coordinator: how many join.", lower_bound=1, flag_values=flags
  )
  absl_flags.DEFINE_integer(
    "process_id", None, "With --coordinator: this one, from 0.", lower_bound=0, flag_values=flags
  )


def join(flags: absl_flags.FlagValues) -> tuple[int, int]:
  """This process's index and the number of processes. Joins nothing unless a flag asks."""
  by_hand = (flags.coordinator, flags.num_processes, flags.process_id)
  if by_hand == (None, None, None) and not flags.distributed:
    return 0, 1
  if by_hand != (None, None, None) and (None in by_hand or flags.process_id >= flags.num_processes):
    raise UsageError(
      "give --coordinator, --num_processes and --process_id together, the id below the number."
    )
  import jax

  from staffjax._src.pipeline import devices

  devices.configure()
  # Otherwise JAX takes SIGTERM for itself, and the process goes on.
  jax.config.update("jax_enable_preemption_service", False)
  if flags.coordinator:
    jax.distributed.initialize(
      flags.coordinator,
      flags.num_processes,
      flags.process_id,
      # JAX would otherwise listen on every interface.
      coordinator_bind_address=_with_port(flags.coordinator_bind_address, flags.coordinator),
      cluster_detection_method="deactivate",
    )
    return flags.process_id, flags.num_processes
  options: dict[str, Any] = {"coordinator_bind_address": flags.coordinator_bind_address}
  if slurm.in_step(os.environ):
    options["cluster_detection_method"] = "slurm"
    if "JAX_LOCAL_DEVICE_IDS" not in os.environ:
      options["local_device_ids"] = slurm.own_gpus(os.environ)
    options["coordinator_address"] = address = slurm.coordinator(os.environ)
    options["coordinator_bind_address"] = _with_port(flags.coordinator_bind_address, address)
  elif slurm.in_job(os.environ):
    raise UsageError("--distributed joins the tasks of srun. Start the command with srun.")
  try:
    jax.distributed.initialize(**options)
  except ValueError as error:
    raise UsageError(
      f"--distributed found no cluster ({error}). Run under srun or on a TPU pod, or give "
      "--coordinator, --num_processes and --process_id."
    ) from error
  return jax.process_index(), jax.process_count()


def _with_port(address: str | None, coordinator: str) -> str:
  if address and not re.search(r":\d+$", address):
    return f"{address}:{coordinator.rpartition(':')[2]}"
  return address or coordinator
