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
    count, index = (os.environ.get(f"QMAXCAL_{name}") for name in ("PROCESSES", "PROCESS"))
    jax.distributed.initialize(
        address,
        int(count) if count else None,
        int(index) if index else None,
        _own_gpus(),
        coordinator_bind_address=address,
    )


def _own_gpus() -> list[int] | None:
    """With --gpus-per-task, a process sees only its own GPUs, and counts them from 0.

    Otherwise JAX chooses among the node's, by the process's rank there.
    """
    visible = len([name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",") if name])
    each = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]  # as in a100:2
    bound = 0 < visible <= (int(each) if each.isdecimal() else 1)
    return list(range(visible)) if bound and "JAX_LOCAL_DEVICE_IDS" not in os.environ else None


def is_first() -> bool:
    return jax.process_index() == 0


def largest(*values: int) -> list[int]:
    """Each value's maximum over the processes, so that all decide alike."""
    if jax.process_count() == 1:
        return list(values)
    from jax.experimental.multihost_utils import process_allgather

    return process_allgather(np.array(values, np.int32)).max(axis=0).tolist()
