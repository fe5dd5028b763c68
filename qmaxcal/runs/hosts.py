"""One run on several processes. Each takes the same steps, and the first keeps the files."""

import os

import jax
import numpy as np


def connect() -> None:
    """Join the job's other processes, as SLURM's environment describes them.

    Outside SLURM, set QMAXCAL_COORDINATOR (host:port), QMAXCAL_PROCESSES and QMAXCAL_PROCESS.
    """
    if jax.distributed.is_initialized():
        return
    # JAX's preemption service would take SIGTERM away from the training loop.
    jax.config.update("jax_enable_preemption_service", False)
    address = os.environ.get("QMAXCAL_COORDINATOR")
    jax.distributed.initialize(
        address,
        _integer_variable("QMAXCAL_PROCESSES"),
        _integer_variable("QMAXCAL_PROCESS"),
        _own_gpus(),
        coordinator_bind_address=address,
    )


def _integer_variable(name: str) -> int | None:
    """Return the number in an environment variable, or None if it is not set."""
    text = os.environ.get(name)
    return int(text) if text else None


def _own_gpus() -> list[int] | None:
    """Return this process's GPUs, or None to let JAX choose by the process's rank on its node.

    With --gpus-per-task, a process sees only its own GPUs, and counts them from 0.
    """
    if "JAX_LOCAL_DEVICE_IDS" in os.environ:
        return None
    visible = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name]
    requested = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]  # as in a100:2
    per_task = int(requested) if requested.isdecimal() else 1
    if 0 < len(visible) <= per_task:
        return list(range(len(visible)))
    return None


def is_first() -> bool:
    """Return whether this is the process that keeps the files."""
    return jax.process_index() == 0


def largest(*values: int) -> list[int]:
    """Return each value's maximum over the processes, so that all decide alike."""
    if jax.process_count() == 1:
        return list(values)
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(np.array(values, np.int32)).max(axis=0).tolist()
