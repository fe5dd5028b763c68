"""The one place where users' text files are opened and decoded."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from qmaxcal.errors import InputError

MEGABYTE = 2**20
# Byte-order marks. UTF-32's come first, as its little-endian mark begins with UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMMENTS = re.compile(r"(^|\s)#.*$", re.MULTILINE)
# Western text has no runs of accented letters and signs, nor the ‚ and ƒ that every kana of
# Shift-JIS starts with when it is read as Windows-1252.
NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|[‚ƒ].[‚ƒ]")
END_MARKS = "\ufeff\x1a"  # a stray byte-order mark, and the end-of-file mark of DOS


def require_file(path: Path, limit: int) -> None:
    """Raise an InputError unless `path` is a file of at most `limit` bytes."""
    if not path.is_file():
        reason = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {reason}. Check the path.")
    size = path.stat().st_size
    if size > limit:
        raise InputError(
            f"{path} has {size / MEGABYTE:.1f} MB; the limit for such a file is "
            f"{limit // MEGABYTE} MB."
        )


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, with Unix line ends."""
    require_file(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    for encoding in _possible_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and _is_garbled(text):
            break
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").strip(END_MARKS)
    if b"\0" not in data:
        raise InputError(
            f"{path} has an encoding that it does not declare, and that is not UTF-8 or "
            "Windows-1252: Shift-JIS, GBK or Windows-1251, perhaps. Save it as UTF-8."
        )
    raise InputError(f"{path} is not a text file. Save it as plain UTF-8 text.")


def _possible_encodings(data: bytes) -> list[str]:
    """Return the encodings to try, in order."""
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return [encoding]
    # In UTF-16, one of the two bytes of an ASCII character is zero.
    if data[:1] == b"\0":
        return ["utf-16-be"]
    if data[1:2] == b"\0":
        return ["utf-16-le"]
    return ["utf-8", "cp1252"]


def _is_garbled(text: str) -> bool:
    """Return whether text read as Windows-1252 is in another encoding. Comments do not count."""
    return bool(NOT_WESTERN.search(COMMENTS.sub("", text)))


def is_json(text: str, path: Path) -> bool:
    """Return whether a file is meant as JSON, by its suffix or its first character."""
    return path.suffix.lower() == ".json" or text.lstrip().startswith("{")


def parse_json(text: str, path: Path) -> Any:
    """Return the data in a JSON text. `path` names it in errors."""
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None


def lower_keys(mapping: Any) -> Any:
    """Return a mapping with its keys in lower case, and anything else as it is."""
    if not isinstance(mapping, dict):
        return mapping
    return {str(key).strip().lower(): value for key, value in mapping.items()}
