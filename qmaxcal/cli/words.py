"""A command's words before Hydra reads them: its flags, a W&B agent's, and tab completion."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qmaxcal.errors import InputError

MULTIRUN = ("-m", "--multirun")
COMPLETION = ("-sc", "--shell-completion")
OWN = "own"  # the choice of system or reg that is only a `_target_`
SOURCE_FLAGS = {  # and the field of Source that each sets
    "--config-dir": "folder",
    "-cd": "folder",
    "--config-name": "name",
    "-cn": "name",
    "--config-path": "path",
    "-cp": "path",
}
# `--option=value`, unless it is a flag of Hydra's.
AGENT_FLAG = re.compile(
    r"--(?!(?:cfg|package|info)=)(?P<option>[+~]*\w[\w./@]*)=(?P<value>.*)", re.DOTALL
)
# How a command line starts: `python train.py`, or else `qmaxcal` or `python -m qmaxcal`.
SCRIPT = re.compile(r"\s*\S*python[\d.]*\s+\S+\.py\s*")
PROGRAM = re.compile(r"^\s*(\S*python[\d.]*\s+-m\s+)?\S+\s*")


class Source(NamedTuple):
    """Where the configs are, and the flags that said so."""

    flags: tuple[str, ...] = ()
    folder: str | None = None
    name: str = "config"
    path: str | None = None


def split(words: Sequence[str]) -> tuple[Source, list[str]]:
    """Return Hydra's --config-… flags, wherever they stand, and the other words as overrides."""
    flags = []
    fields = {}
    overrides = []
    remaining = iter(words)
    for word in remaining:
        flag, equals, value = word.partition("=")
        if flag not in SOURCE_FLAGS:
            overrides.append(_as_override(word))
            continue
        flags.append(word)
        if not equals:
            value = next(remaining, "")
            flags.append(value)
        if not value:
            raise InputError(f"{flag} needs a value, as in --config-dir conf.")
        fields[SOURCE_FLAGS[flag]] = value
    for group in ("system", "reg"):
        overrides = _with_own_choice(group, overrides)
    return Source(tuple(flags), **fields), overrides


def _as_override(word: str) -> str:
    """Return a W&B agent's `--reg.weight=2` as an override, and any other word as it is."""
    flag = AGENT_FLAG.fullmatch(word)
    if not flag:
        return word
    value = "null" if flag["value"] == "None" else flag["value"]  # the agent prints as Python does
    return f"{flag['option']}={value}"


def _with_own_choice(group: str, words: list[str]) -> list[str]:
    """Return the words with `GROUP=own` in front, if they give a `_target_` and no choice.

    A user's function would otherwise inherit the options of the default system or penalty.
    """
    targets = [word for word in words if word.lstrip("+").startswith(f"{group}._target_=")]
    if not targets or any(word.startswith(f"{group}=") for word in words):
        return words
    # That choice has the key `_target_` already, so Hydra would refuse to add it with a +.
    without_plus = [word.lstrip("+") if word in targets else word for word in words]
    return [f"{group}={OWN}", *without_plus]


def completed_command(commands: Iterable[str]) -> list[str] | None:
    """Return the commands that fit, if the shell asks about the first word; else None.

    It leaves COMP_LINE as Hydra wants it: a program's name, and then only overrides.
    """
    line = os.environ.get("COMP_LINE", "")
    script = SCRIPT.match(line)
    if script:
        os.environ["COMP_LINE"] = f"qmaxcal {line[script.end() :]}"
        return None
    command, space, options = PROGRAM.sub("", line).partition(" ")
    if command == "manifest":
        _file, _, options = options.partition(" ")
    os.environ["COMP_LINE"] = f"qmaxcal {options}"
    if space:
        return None
    return [name for name in commands if name.startswith(command)]
