"""The errors that reach users as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class QMaxCalError(Exception):
    """Something that the user can put right; the message says how."""


class InputError(QMaxCalError, ValueError):
    """An option, an operator or a file is wrong."""


class DivergedError(QMaxCalError):
    """The loss or the pulse stopped being finite."""


class InterruptedRunError(QMaxCalError):
    """A signal stopped the run, after its checkpoint was saved."""

    def __init__(self, message: str, signal: int = 0) -> None:
        super().__init__(message)
        self.signal = signal


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of the choices, or lists them."""
    choices = list(choices)
    if same := [choice for choice in choices if choice.endswith(f".{word}")]:
        return f"Did you mean {' or '.join(same)}?"
    if near := get_close_matches(word, choices, n=1, cutoff=0.7):
        return f"Did you mean {near[0]}?"
    more = ", …" if len(choices) > 16 else ""
    return f"Choose from {', '.join(choices[:16])}{more}."
