"""A command's words before Hydra reads them: its flags, a W&B agent's, and tab completion."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qmaxcal.errors import InputError

MULTIRUN = ("-m", "--multirun")
COMPLETION = ("-sc", "--shell-completion")
OWN = "own"  # the choice of system or reg that is only a `_target_`
SOURCE_FLAGS = {
    **dict.fromkeys(("--config-dir", "-cd"), "folder"),
    **dict.fromkeys(("--config-name", "-cn"), "name"),
    **dict.fromkeys(("--config-path", "-cp"), "path"),
}
AGENT_FLAG = re.compile(r"--(?!(?:cfg|package|info)=)([+~]*\w[\w./@]*)=(.*)", re.DOTALL)


class Source(NamedTuple):
    """Where the configs are, and the flags that said so."""

    flags: tuple[str, ...] = ()
    folder: str | None = None
    name: str = "config"
    path: str | None = None


def split(words: Sequence[str]) -> tuple[Source, list[str]]:
    """Hydra's --config-… flags, wherever they stand, and the other words as overrides."""
    flags = []
    values = {}
    others = []
    for word in (remaining := iter(words)):
        flag, equals, value = word.partition("=")
        if flag not in SOURCE_FLAGS:
            others.append(_as_override(word))
            continue
        if not (value := value if equals else next(remaining, "")):
            raise InputError(f"{flag} needs a value, as in --config-dir conf.")
        flags += [word] if equals else [word, value]
        values[SOURCE_FLAGS[flag]] = value
    return Source(tuple(flags), **values), _with_own(others)


def _as_override(word: str) -> str:
    """A W&B agent passes `--reg.weight=2`, with each value as Python prints it."""
    if not (found := AGENT_FLAG.fullmatch(word)):
        return word
    return f"{found[1]}={'null' if found[2] == 'None' else found[2]}"


def _with_own(words: list[str]) -> list[str]:
    """A bare `_target_` must not inherit the options of the default system or penalty."""
    for group in ("system", "reg"):
        target = re.compile(rf"\+*(?={group}\._target_=)")
        if any(map(target.match, words)) and not any(w.startswith(f"{group}=") for w in words):
            words = [f"{group}={OWN}", *(w.lstrip("+") if target.match(w) else w for w in words)]
    return words


def completed_command(commands: Iterable[str]) -> list[str] | None:
    """The commands that fit, if the shell asks about the first word.

    Otherwise it leaves COMP_LINE as Hydra wants it: a program's name, and then only overrides.
    """
    line = os.environ.get("COMP_LINE", "")
    if script := re.match(r"\s*\S*python[\d.]*\s+\S+\.py\s*", line):
        os.environ["COMP_LINE"] = f"qmaxcal {line[script.end() :]}"
        return None
    rest = re.sub(r"^\s*(\S*python[\d.]*\s+-m\s+)?\S+\s*", "", line)
    command, space, options = rest.partition(" ")
    if command == "manifest":
        options = options.partition(" ")[2]  # after its file
    os.environ["COMP_LINE"] = f"qmaxcal {options}"
    return None if space else [name for name in commands if name.startswith(command)]
