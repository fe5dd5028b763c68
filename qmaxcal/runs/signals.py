"""Turns the signals that ask a run to stop into a note, for the loop to read between blocks."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)


@contextmanager
def deferred() -> Iterator[list[int]]:
    """The signals received so far. Only the main thread can catch any."""
    received: list[int] = []
    catchable = STOP_SIGNALS if threading.current_thread() is threading.main_thread() else ()
    previous = {s: signal.signal(s, lambda number, _: received.append(number)) for s in catchable}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler or signal.SIG_DFL)
