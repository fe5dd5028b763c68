"""One writer for a folder, even where `flock` holds on one node only, or not at all.

A process leaves a file with a name of its own, then looks for the files of others, and withdraws if
one of them is alive. Of two that come at once, at least the second sees the first. The holder
touches its file every second, which is how processes on other hosts know that it lives.
"""

import fcntl
import hashlib
import os
import random
import secrets
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Self

from qmaxcal.errors import InputError, QMaxCalError

LOCK = ".lock"
CLAIM = ".claim"
BEAT_SECONDS = 1.0
LEASE_SECONDS = 20.0  # of silence, after which a holder on another host counts as dead
PATIENCE_SECONDS = 0.5  # `status`, and a rival that withdraws, are in the way for an instant

_jitter = random.SystemRandom()  # two processes that a user seeded alike must not keep in step


def _place() -> str:
    """The same for two processes only if each can look up the other's id."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(str(marks).encode()).hexdigest()[:12]


def _birth(pid: str) -> str:
    """When a living process began, as ids are used again. Empty if it is dead, or with no /proc."""
    try:
        state, *fields = Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return ""
    return "" if state in b"ZX" else fields[18].decode()


def _lives_here(claim: Path) -> bool | None:
    """Whether its holder is alive; None if that cannot be seen from this host."""
    _, place, pid, birth, _ = claim.name.split("-")
    return _birth(pid) == birth if birth and place == _place() else None


def _last_beat(claim: Path) -> float | None:
    try:
        with claim.open("rb") as file:  # NFS refreshes what it knows of a file when it is opened
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return None


def _is_alive(claim: Path) -> bool:
    """Watches for a beat, if need be. An old date only shortens that: clocks may disagree."""
    if (known := _lives_here(claim)) is not None:
        return known
    if (first := _last_beat(claim)) is None:
        return False
    silence = max(0, time.time() - first)
    if silence > 15 * LEASE_SECONDS:
        return False
    deadline = time.monotonic() + max(3 * BEAT_SECONDS, LEASE_SECONDS - silence)
    while (beat := _last_beat(claim)) == first and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
    return beat not in (first, None)


def _claims(folder: Path) -> set[Path]:
    return {path for path in folder.glob(f"{CLAIM}-*") if path.name.count("-") == 4}


def is_claimed(folder: Path) -> bool:
    """At a glance: a holder that was killed on another host counts until its lease is over."""
    for claim in _claims(folder):
        known = _lives_here(claim)
        if known or (known is None and time.time() - (_last_beat(claim) or 0) < LEASE_SECONDS):
            return True
    try:
        with (folder / LOCK).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class Claim:
    """Holds a folder for the length of a `with`. If another has it, waits or refuses."""

    def __init__(self, folder: Path, wait: bool = False) -> None:
        self.folder = folder
        self.wait = wait
        self._undo = ExitStack()
        self._over = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                self._lock(undo.enter_context((self.folder / LOCK).open("a")))
                self.file = self._announce()
            except OSError as error:
                raise InputError(f"Cannot use out={self.folder}: {error.strerror}.") from None
            undo.callback(self.file.unlink, missing_ok=True)
            undo.callback(self._over.set)
            threading.Thread(target=self._beat, daemon=True).start()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @property
    def is_lost(self) -> bool:
        """After this process was suspended for longer than its lease."""
        return not self.file.exists()

    def _pause(self, give_up: bool) -> None:
        if give_up and not self.wait:
            raise QMaxCalError(
                f"Another process is writing {self.folder}. Wait for it, or choose another out."
            ) from None
        time.sleep(_jitter.uniform(0.01, 0.1))

    def _lock(self, lock: IO) -> None:
        """Where it works, this settles the matter at once. Earlier releases know nothing else."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self._pause(time.monotonic() > deadline)
            except OSError:
                return None

    def _announce(self) -> Path:
        pid = str(os.getpid())
        while True:
            self._outlast_others()
            name = "-".join([CLAIM, _place(), pid, _birth(pid), secrets.token_hex(4)])
            (own := self.folder.absolute() / name).touch()
            if _claims(own.parent) == {own}:
                return own
            own.unlink(missing_ok=True)
            self._pause(False)

    def _outlast_others(self) -> None:
        for claim in _claims(self.folder):
            deadline = time.monotonic() + PATIENCE_SECONDS
            while _last_beat(claim) is not None and _is_alive(claim):
                self._pause(time.monotonic() > deadline)
            claim.unlink(missing_ok=True)

    def _beat(self) -> None:
        while not self._over.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.file)
