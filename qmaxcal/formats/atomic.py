"""Writes that either happen whole or leave the old file as it was."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from qmaxcal.errors import QMaxCalError


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is complete and on the disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            if draft.exists():
                draft.unlink()
    except OSError as error:
        raise QMaxCalError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place; "
            "what was saved before is intact."
        ) from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_json(path: Path, data: Any) -> None:
    write_text(path, _json(data, 0) + "\n")


def _json(data: Any, depth: int) -> str:
    """One key a line, but lists on one line: a pulse then takes a few lines, not thousands."""
    if not isinstance(data, dict) or not data or depth > 1:
        return json.dumps(data, ensure_ascii=False, allow_nan=False)
    pad = " " * depth
    lines = (
        f"{pad} {_json(str(key), 2)}: {_json(value, depth + 1)}" for key, value in data.items()
    )
    return "{\n" + ",\n".join(lines) + f"\n{pad}}}"
