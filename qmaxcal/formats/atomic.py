"""Writes that either happen whole or leave the old file as it was."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from qmaxcal.errors import QMaxCalError

EXPANDED_LEVELS = 2  # of a JSON file's mappings, which get a line for each key


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of `path` once it is complete and on the disk."""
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
    """Replace the file with this text, in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def write_json(path: Path, data: Any) -> None:
    """Replace the file with this data as JSON. NaN and infinity are refused."""
    write_text(path, _expanded_json(data, depth=0) + "\n")


def _one_line_json(data: Any) -> str:
    return json.dumps(data, ensure_ascii=False, allow_nan=False)


def _expanded_json(data: Any, depth: int) -> str:
    """Return JSON with a line for each key. Lists stay on one line, which keeps a pulse short."""
    if not isinstance(data, dict) or not data or depth >= EXPANDED_LEVELS:
        return _one_line_json(data)
    indent = " " * depth
    lines = [
        f"{indent} {_one_line_json(str(key))}: {_expanded_json(value, depth + 1)}"
        for key, value in data.items()
    ]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
