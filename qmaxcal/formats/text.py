"""The one place where users' text files are opened and decoded."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

from qmaxcal.errors import InputError

MEGABYTE = 2**20
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, limit: int) -> None:
    if not path.is_file():
        reason = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {reason}. Check the path.")
    if (size := path.stat().st_size) > limit:
        raise InputError(
            f"{path} has {size / MEGABYTE:.1f} MB; the limit for such a file is "
            f"{limit // MEGABYTE} MB."
        )


def read_text(path: Path, limit: int) -> str:
    """By its byte-order mark; else UTF-16 if it looks so, UTF-8, or at last Windows-1252."""
    require_file(path, limit)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    encodings = [encoding for mark, encoding in MARKS if data.startswith(mark)][:1]
    if not encodings and b"\0" in data[:2]:
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and _is_garbled(text):
            break
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")
    if b"\0" not in data:
        raise InputError(
            f"{path} has an encoding that it does not declare, and that is not UTF-8 or "
            "Windows-1252: Shift-JIS, GBK or Windows-1251, perhaps. Save it as UTF-8."
        )
    raise InputError(f"{path} is not a text file. Save it as plain UTF-8 text.")


def _is_garbled(text: str) -> bool:
    """Western text has no runs of accented letters and signs, nor the ‚ and ƒ that start every
    kana of Shift-JIS. In comments they do no harm.
    """
    return bool(re.search(r"[^\x00-\x7f]{4}|[‚ƒ].[‚ƒ]", re.sub(r"(?m)(^|\s)#.*$", "", text)))


def is_json(text: str, path: Path) -> bool:
    return path.suffix.lower() == ".json" or text.lstrip().startswith("{")


def parse_json(text: str, path: Path) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be read.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None


def lower_keys(mapping: Any) -> Any:
    """A mapping with its keys in lower case; anything else as it is."""
    if not isinstance(mapping, dict):
        return mapping
    return {str(key).strip().lower(): value for key, value in mapping.items()}
