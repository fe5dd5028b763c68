"""What this process may use: cores, memory and JAX, within its container and its SLURM job."""

import os
import platform
import sys
from collections import Counter
from functools import cache
from math import ceil
from pathlib import Path

from qmaxcal.errors import InputError, QMaxCalError

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _cgroups(controller: str) -> list[Path]:
    """This process's cgroup and all above it, in v1 and v2: a limit on any of them holds."""
    folders = [CGROUPS, CGROUPS / controller]
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, own = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root = CGROUPS / controller if controllers else CGROUPS
            path = Path(own.lstrip("/"))
            folders += [root / part for part in (path, *path.parents)]
    return folders


@cache
def _cgroup_limits(controller: str, *files: str) -> list[list[int]]:
    """The numbers in these files, for each cgroup that sets a limit. `max` and -1 set none."""
    found = (" ".join(_text(f / name) for name in files).split() for f in _cgroups(controller))
    return [list(map(int, words)) for words in found if words and all(map(str.isdecimal, words))]


def _slurm(name: str) -> int:
    """A count from SLURM's environment; 0 if it is not there."""
    text = os.environ.get(f"SLURM_{name}", "")
    return int(text) if text.isdecimal() else 0


def slurm_job() -> str:
    """The name of this job or array task, which a requeue keeps; empty outside SLURM.

    One task of an array has the SLURM_JOB_ID of the whole array, so that will not do for a task.
    """
    array, task = (os.environ.get(f"SLURM_ARRAY_{name}_ID") for name in ("JOB", "TASK"))
    return f"{array}_{task}" if array and task else os.environ.get("SLURM_JOB_ID", "")


def requeues() -> int:
    """How often SLURM has started this job again."""
    return _slurm("RESTART_COUNT")


def cores() -> int:
    """The cores that this process may use: by its affinity, its CPU quota and its SLURM job."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = _cgroup_limits("cpu", "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    limits = [allowed or 1, _slurm("CPUS_PER_TASK"), _slurm("CPUS_ON_NODE")]
    return min(filter(None, [*limits, *(ceil(quota / period) for quota, period in quotas)]))


def memory() -> int:
    """Bytes of memory: the least of the machine's, the container's and the SLURM job's."""
    megabytes = (
        _slurm("MEM_PER_NODE"),
        _slurm("MEM_PER_CPU") * (_slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or 1),
        _slurm("MEM_PER_GPU") * (_slurm("GPUS_ON_NODE") or 1),
    )
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [size for (size,) in _cgroup_limits("memory", "memory.max", "memory.limit_in_bytes")]
    return min(limits + [size * 2**20 for size in megabytes if size])


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before allocating, work that needs `size` bytes and cannot have them."""
    if size > 2**24 and size > memory():
        raise InputError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and this machine has "
            f"{memory() / 1e9:.3g} GB. {remedy}"
        )


def _jax_has_started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


_lost_threads = False


def _note_fork() -> None:
    global _lost_threads
    _lost_threads = _jax_has_started()


os.register_at_fork(after_in_child=_note_fork)


def require_own_threads() -> None:
    """A fork copies JAX without its threads, and the first computation would wait for ever."""
    if _lost_threads:
        raise QMaxCalError(
            "This process was forked after JAX had started, and would hang. Spawn the workers: "
            'multiprocessing.get_context("spawn").Pool(), or ProcessPoolExecutor(mp_context=…).'
        )


def describe() -> str:
    """The processor, cores and memory, and the accelerators that JAX has started, in a line."""
    lines = _text(Path("/proc/cpuinfo")).splitlines()
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    parts = [names[0] if names else platform.machine(), f"{cores()} cores"]
    parts.append(f"{memory() / 2**30:.0f} GiB")
    devices = sys.modules["jax"].devices() if _jax_has_started() else []
    kinds = Counter(device.device_kind for device in devices if device.platform != "cpu")
    return ", ".join([*parts, *(f"{count} × {kind}" for kind, count in kinds.items())])
