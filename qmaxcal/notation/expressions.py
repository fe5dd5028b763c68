"""Arithmetic on numbers and operators, as physicists write it. No text is ever run as code.

sum     = ["+" | "-"] product {("+" | "-") (product | "h.c.")}
product = power {["*" | "/"] power}
power   = atom {"†" | "'"} [("^" | "**") ["-"] power]
atom    = number | name | |a><b| | "(" sum ")" | function "(" sum ")"
"""

import re
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from qmaxcal.errors import InputError
from qmaxcal.hilbert.arrays import Matrix, dagger, norm_bound

MAX_LENGTH = 10_000
MAX_DEPTH = 24
MAX_POWER = 16
Value = Any  # a complex number, an array of them over time, or a sparse operator
FUNCTIONS: dict[str, Callable] = {
    name: getattr(np, name)
    for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "cosh", "sinh", "abs")
}
TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]+)?(?:[ij](?!\w))?)
    | (?P<conjugates>h\.c\.?)
    | (?P<transition>\|[^|<>⟨⟩]+[>⟩]\s*[<⟨][^|<>⟨⟩]+\|(?:_\w+)?)
    | (?P<name>[^\W\d]\w*(?:[†']_\w+)?)
    | (?P<sign>\*\*|[-+*/^()†'])
    )""",
    re.VERBOSE | re.IGNORECASE,
)
SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "·": "*", "×": "*", "’": "'", "π": " pi ", "²": "^2 ", "³": "^3 "}
)


class Vocabulary(Protocol):
    def meaning(self, word: str, place: str) -> Value:
        """Of a name, or of a transition |a><b|."""

    def identity(self, place: str) -> Matrix: ...

    def shadows(self, letter: str) -> bool:
        """Whether a letter that marks an imaginary number is also a name."""

    def spend(self, entries: float, place: str) -> None:
        """Refuses work past the limit, before it is done."""


def evaluate(text: Any, place: str, vocabulary: Vocabulary) -> Value:
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise InputError(f"{place} must be an expression of at most {MAX_LENGTH} characters.")
    reader = _Reader(text, place, vocabulary)
    with np.errstate(all="ignore"):
        value = reader.sum(0)
    if reader.tokens:
        raise reader.fault(f"{reader.tokens[-1][1]} is out of place")
    return value


def _tokens(text: str) -> list[tuple[str, str]]:
    """Last first. What cannot be read ends the list, as a token of the kind `unknown`."""
    tokens = []
    at = 0
    while at < len(text):
        if not (found := TOKEN.match(text, at)):
            tokens.append(("unknown", text[at:].strip()[:12]))
            break
        tokens.append((str(found.lastgroup), found[str(found.lastgroup)]))
        at = found.end()
    return tokens[::-1]


class _Reader:
    def __init__(self, text: str, place: str, vocabulary: Vocabulary) -> None:
        self.text = text
        self.place = place
        self.vocabulary = vocabulary
        # Levels keep their spelling.
        pieces = re.split(r"(\|[^|]*\|)", text.strip())
        self.tokens = _tokens(
            "".join(p if i % 2 else p.translate(SPELLINGS) for i, p in enumerate(pieces)).strip()
        )

    def fault(self, cause: str) -> InputError:
        shown = self.text if len(self.text) < 60 else self.text[:57] + "…"
        comma = " Write numbers with a decimal point, not a comma." * cause.startswith(",")
        return InputError(f"{self.place}: cannot read {shown!r}: {cause}.{comma}")

    def _take(self, *signs: str) -> str:
        found = self.tokens and self.tokens[-1][0] == "sign" and self.tokens[-1][1] in signs
        return self.tokens.pop()[1] if found else ""

    def sum(self, depth: int) -> Value:
        total = np.complex128(0)
        sign = self._take("+", "-") or "+"
        lopsided: list[Matrix] = []  # the terms that h.c. would complete
        while sign:
            if self.tokens and self.tokens[-1][0] == "conjugates":
                self.tokens.pop()
                if not lopsided:
                    raise self.fault("h.c. must follow an operator that is not Hermitian")
                term = dagger(sum(lopsided[1:], lopsided[0]))
                lopsided = []
            else:
                term = self._product(depth)
                if sparse.issparse(term) and norm_bound(term - dagger(term)) > 1e-12 * norm_bound(
                    term
                ):
                    lopsided.append(-term if sign == "-" else term)
            total = self._added(total, -term if sign == "-" else term)
            sign = self._take("+", "-")
        return total

    def _added(self, left: Value, right: Value) -> Value:
        if not (sparse.issparse(left) or sparse.issparse(right)):
            return left + right
        left, right = (
            v if sparse.issparse(v) else self._times(v, self.vocabulary.identity(self.place))
            for v in (left, right)
        )
        self.vocabulary.spend(right.nnz + left.nnz / 16, self.place)
        return left + right

    def _times(self, left: Value, right: Value) -> Value:
        if sparse.issparse(left) and sparse.issparse(right):
            self.vocabulary.spend(
                np.diff(right.indptr)[left.indices].sum() + left.shape[0] / 16, self.place
            )
            return sparse.csr_array(left @ right)
        operator, factor = (left, right) if sparse.issparse(left) else (right, left)
        if sparse.issparse(operator):
            self.vocabulary.spend(operator.nnz / 16, self.place)
        return operator * factor

    def _product(self, depth: int) -> Value:
        value = self._power(depth)
        divided = False
        while (sign := self._take("*", "/")) or (
            self.tokens
            and (
                self.tokens[-1][0] in ("number", "name", "transition") or self.tokens[-1][1] == "("
            )
        ):
            if not sign and self.tokens[-1][0] == "number":
                raise self.fault(f"{self.tokens[-1][1]} needs a sign or a * before it")
            factor = -self._power(depth) if sign and self._take("-") else self._power(depth)
            if divided and not sign and not sparse.issparse(factor):
                raise self.fault("a/b c could be (a/b) c or a/(b c); add brackets")
            if divided := sign == "/":
                if sparse.issparse(factor):
                    raise self.fault("nothing can be divided by an operator")
                factor = 1 / factor
            value = self._times(value, factor)
        return value

    def _power(self, depth: int) -> Value:
        if depth > MAX_DEPTH:
            raise self.fault(f"it is nested deeper than the limit of {MAX_DEPTH}")
        value = self._atom(depth)
        while self._take("†", "'"):
            value = dagger(value) if sparse.issparse(value) else np.conj(value)
        if not self._take("^", "**"):
            return value
        sign = self._take("-")
        if len(self.tokens) > 1 and self.tokens[-2][1] in ("†", "'"):
            raise self.fault("† after an exponent needs brackets, as in (a^2)†")
        exponent = -self._power(depth + 1) if sign else self._power(depth + 1)
        if sparse.issparse(exponent):
            raise self.fault("an exponent must be a number")
        if not sparse.issparse(value):
            return (value + 0j) ** exponent
        if exponent not in range(1, MAX_POWER + 1):
            raise self.fault(f"an operator's exponent must be a whole number from 1 to {MAX_POWER}")
        result = value
        for _ in range(int(exponent.real) - 1):
            result = self._times(result, value)
        return result

    def _atom(self, depth: int) -> Value:
        if self._take("("):
            value = self.sum(depth + 1)
            if not self._take(")"):
                raise self.fault(
                    f"{self.tokens[-1][1]} is out of place"
                    if self.tokens
                    else "a bracket is left open"
                )
            return value
        if not self.tokens:
            raise self.fault("it ends too soon")
        kind, word = self.tokens.pop()
        if kind == "number":
            if self.vocabulary.shadows(word[-1]):
                raise self.fault(
                    f"{word} could be {word[:-1]}*{word[-1]} or the imaginary {word[:-1]}j; write one"
                )
            return np.complex128(complex(word.lower().replace("i", "j")))
        if kind not in ("name", "transition"):
            raise self.fault(f"{word} is out of place")
        if word.lower() not in (*FUNCTIONS, "dag") or not self.tokens or self.tokens[-1][1] != "(":
            meaning = self.vocabulary.meaning(
                re.sub("[†']_", "_", word) if kind == "name" else word, self.place
            )
            return (
                dagger(meaning)
                if kind == "name" and re.search("[†']_", word) and sparse.issparse(meaning)
                else meaning
            )
        argument = self._atom(depth + 1)
        if word.lower() == "dag":
            return dagger(argument) if sparse.issparse(argument) else np.conj(argument)
        if sparse.issparse(argument):
            raise self.fault(f"{word} takes a number, not an operator")
        return FUNCTIONS[word.lower()](argument + 0j) + 0j
