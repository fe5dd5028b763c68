"""What the command line sets up for its own process: the log, JAX's cache and the signals."""

import atexit
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from qmaxcal import machine
from qmaxcal.errors import InputError, InterruptedRunError, QMaxCalError
from qmaxcal.runs.signals import STOP_SIGNALS

log = logging.getLogger("qmaxcal")

GRACE_SECONDS = 20
SMALL_SYSTEM = 64

_blas_is_held = False


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.WARNING:
            print(record.getMessage(), flush=True)
        else:
            print(f"{record.levelname.lower()}: {record.getMessage()}", file=sys.stderr, flush=True)


def show_log() -> None:
    if not log.handlers:
        log.addHandler(_Console())
    log.setLevel(logging.INFO)
    log.propagate = False


@contextmanager
def reporting() -> Iterator[None]:
    """Ends the process with a few lines, and no traceback, for what the user can put right."""
    try:
        yield
    except InterruptedRunError as stop:
        leave(stop)
    except QMaxCalError as error:
        log.error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)


@cache
def collect_garbage_rarely() -> None:
    """Importing and tracing make many objects and little garbage; at exit none of it matters."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


@cache
def prepare_jax() -> None:
    """Keeps compiled programs between runs, unless JAX_COMPILATION_CACHE_DIR says otherwise."""
    collect_garbage_rarely()
    # diffrax's run-time assertions are host callbacks, and JAX caches no program that has one.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    import jax

    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        folder = Path(home, "qmaxcal", "jax")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    _drop_broken_programs()


def _drop_broken_programs() -> None:
    """JAX writes its cache in place and never replaces an entry, so one cut by a kill would stay."""
    import jax
    from jax._src import compilation_cache

    read = compilation_cache.get_executable_and_time

    def read_or_drop(cache_key: str, *arguments: Any, **options: Any) -> Any:
        try:
            return read(cache_key, *arguments, **options)
        except Exception:
            Path(jax.config.values["jax_compilation_cache_dir"], f"{cache_key}-cache").unlink(
                missing_ok=True
            )
            return None, None

    compilation_cache.get_executable_and_time = read_or_drop


def start_blas_lightly() -> None:
    """OpenBLAS's threads spin while NumPy and SciPy load. `fit_threads` gives them back."""
    global _blas_is_held
    if not {"OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"} & set(os.environ):
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        _blas_is_held = True


def fit_threads(dimension: int) -> None:
    """On a small system XLA's threads only get in each other's way: a step can take twice as
    long with them. This works before JAX's first computation, so a sweep's first cell decides.
    """
    os.environ.setdefault("PJRT_NPROC", str(1 if dimension <= SMALL_SYSTEM else machine.cores()))
    if _blas_is_held and dimension > SMALL_SYSTEM:
        import_module("threadpoolctl").threadpool_limits(machine.cores(), "blas")


def share_accelerators() -> None:
    """Else the first job on a GPU takes most of its memory. Must precede JAX's first use."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")


def stop_on_signals() -> None:
    """Outside the training loop there is nothing to save, but workers may have something."""

    def stop(number: int, _: object) -> None:
        import multiprocessing

        workers = multiprocessing.active_children()
        deadline = time.monotonic() + GRACE_SECONDS
        for worker in workers:
            os.kill(worker.pid or 0, signal.SIGTERM)
        for worker in workers:
            worker.join(max(0, deadline - time.monotonic()))
        name = signal.Signals(number).name
        leave(InterruptedRunError(f"Stopped by {name}. Run the same command to go on.", number))

    for number in STOP_SIGNALS:
        signal.signal(number, stop)


requeue_on_warning = False


def leave(stop: InterruptedRunError) -> NoReturn:
    """End at once. Launchers take a task that returns or raises to be over, and would not retry."""
    log.warning(str(stop))
    handler = signal.getsignal(stop.signal)
    if callable(handler) and getattr(handler, "__module__", "").startswith("submitit"):
        handler(stop.signal, None)  # on its warning signal, this requeues the job
    if requeue_on_warning and stop.signal == signal.SIGUSR1 and (job := machine.slurm_job()):
        os.execvp("scontrol", ["scontrol", "requeue", job])
    os._exit(128 + stop.signal)
