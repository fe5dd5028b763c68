"""One writer for a folder, even where `flock` holds on one node only, or not at all.

A process leaves a file with a name of its own, then looks for the files of others, and withdraws if
one of them is alive. Of two that come at once, at least the second sees the first. The holder
touches its file every second. That heartbeat tells processes on other hosts that it lives.
"""

import fcntl
import hashlib
import math
import os
import random
import secrets
import socket
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple, Self

from qmaxcal.errors import InputError, QMaxCalError

LOCK = ".lock"
CLAIM = ".claim"
BEAT_SECONDS = 1.0
LEASE_SECONDS = 20.0  # of silence, after which a holder on another host counts as dead
PATIENCE_SECONDS = 0.5  # `status`, and a rival that withdraws, are in the way for an instant
MAX_SKEW_LEASES = 15  # the most that two hosts' clocks are taken to disagree, in leases
MIN_WATCHED_BEATS = 3  # that must fail to come before a holder counts as dead
RETRY_SECONDS = (0.01, 0.1)  # the range of the random pause between two tries

# Places in /proc/PID/stat, counted from the field after the command's name.
STATE_FIELD = 0
START_TIME_FIELD = 19
DEAD_STATES = (b"Z", b"X")

_jitter = random.SystemRandom()  # two processes that a user seeded alike must not keep in step


class _Holder(NamedTuple):
    """Who made a claim. Its file is named CLAIM and these fields, joined by hyphens."""

    host: str
    pid: str
    start_time: str  # tells apart two processes that had the same id
    token: str  # tells apart two claims of one process

    @classmethod
    def of(cls, claim: Path) -> "_Holder":
        return cls(*claim.name.split("-")[1:])

    @property
    def file_name(self) -> str:
        return "-".join([CLAIM, *self])


def _host() -> str:
    """Return a name that two processes share only if each can look up the other's id."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(os.readlink("/proc/self/ns/pid"))
    return hashlib.sha256(str(marks).encode()).hexdigest()[:12]


def _start_time(pid: str) -> str:
    """Return when a process began, in clock ticks; empty if it is dead, or there is no /proc."""
    try:
        stat = Path("/proc", pid, "stat").read_bytes()
    except OSError:
        return ""
    fields = stat.rpartition(b")")[2].split()  # the command's name may hold spaces and brackets
    if fields[STATE_FIELD] in DEAD_STATES:
        return ""
    return fields[START_TIME_FIELD].decode()


def _lives_here(claim: Path) -> bool | None:
    """Return whether a claim's holder is alive, or None if that cannot be seen from this host."""
    holder = _Holder.of(claim)
    if not holder.start_time or holder.host != _host():
        return None
    return _start_time(holder.pid) == holder.start_time


def _last_beat(claim: Path) -> float | None:
    """Return when a claim was last touched, in Unix seconds, or None if it is gone."""
    try:
        with claim.open("rb") as file:  # NFS refreshes what it knows of a file when it is opened
            return os.fstat(file.fileno()).st_mtime
    except OSError:
        return None


def _is_alive(claim: Path) -> bool:
    """Return whether a claim's holder is alive. For another host's, wait for a heartbeat."""
    alive = _lives_here(claim)
    if alive is not None:
        return alive
    first_beat = _last_beat(claim)
    if first_beat is None:
        return False
    silence = max(0, time.time() - first_beat)
    if silence > MAX_SKEW_LEASES * LEASE_SECONDS:
        return False
    # A lease that seems to be over only shortens the wait, since clocks may disagree.
    deadline = time.monotonic() + max(MIN_WATCHED_BEATS * BEAT_SECONDS, LEASE_SECONDS - silence)
    beat = _last_beat(claim)
    while beat == first_beat and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        beat = _last_beat(claim)
    return beat is not None and beat != first_beat


def _seems_alive(claim: Path) -> bool:
    """Return whether a claim's holder is alive, going by its lease if it is on another host."""
    alive = _lives_here(claim)
    if alive is not None:
        return alive
    beat = _last_beat(claim)
    return beat is not None and time.time() - beat < LEASE_SECONDS


def _claims(folder: Path) -> set[Path]:
    """Return the claims' files in a folder."""
    candidates = folder.glob(f"{CLAIM}-*")
    return {path for path in candidates if path.name.count("-") == len(_Holder._fields)}


def is_claimed(folder: Path) -> bool:
    """Return whether a process holds the folder, without waiting.

    A holder that was killed on another host counts until its lease is over.
    """
    if any(_seems_alive(claim) for claim in _claims(folder)):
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
        self._released = threading.Event()

    def __enter__(self) -> Self:
        with ExitStack() as undo:
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
                lock_file = undo.enter_context((self.folder / LOCK).open("a"))
                self._lock(lock_file)
                self.file = self._announce()
            except OSError as error:
                raise InputError(f"Cannot use out={self.folder}: {error.strerror}.") from None
            undo.callback(self.file.unlink, missing_ok=True)
            undo.callback(self._released.set)
            threading.Thread(target=self._beat, daemon=True).start()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    @property
    def is_lost(self) -> bool:
        """Whether another process removed the claim, while this one was suspended past its lease."""
        return not self.file.exists()

    def _pause(self, deadline: float = math.inf) -> None:
        """Sleep before the next try. Past the deadline, refuse unless told to wait."""
        if time.monotonic() > deadline and not self.wait:
            raise QMaxCalError(
                f"Another process is writing {self.folder}. Wait for it, or choose another out."
            ) from None
        time.sleep(_jitter.uniform(*RETRY_SECONDS))

    def _lock(self, lock_file: IO) -> None:
        """Take the `flock`. Where it works it decides at once, and earlier releases use only it."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                self._pause(deadline)
            except OSError:  # the file system has no locks
                return

    def _announce(self) -> Path:
        """Create this process's claim, again and again until it is the only one, and return it."""
        pid = str(os.getpid())
        folder = self.folder.absolute()
        while True:
            self._wait_for_others()
            holder = _Holder(_host(), pid, _start_time(pid), secrets.token_hex(4))
            claim = folder / holder.file_name
            claim.touch()
            if _claims(folder) == {claim}:
                return claim
            claim.unlink(missing_ok=True)
            self._pause()

    def _wait_for_others(self) -> None:
        """Wait until each other claim is withdrawn or its holder is dead, and remove it."""
        for claim in _claims(self.folder):
            deadline = time.monotonic() + PATIENCE_SECONDS
            while _last_beat(claim) is not None and _is_alive(claim):
                self._pause(deadline)
            claim.unlink(missing_ok=True)

    def _beat(self) -> None:
        """Touch the claim every BEAT_SECONDS, until it is released."""
        while not self._released.wait(BEAT_SECONDS):
            with suppress(OSError):
                os.utime(self.file)
