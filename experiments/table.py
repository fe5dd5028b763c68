"""A table as data, and as LaTeX, Markdown and CSV."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.sheets import write_sheet

PAGE_CHARACTERS = 78  # about what an article's line holds at \footnotesize
LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
MATH = {
    "γ": r"\gamma ", "κ": r"\kappa ", "λ": r"\lambda ", "ρ": r"\rho ", "φ": r"\varphi ", "α": r"\alpha ",
    "π": r"\pi ", "Δ": r"\Delta ", "µ": r"\mu ", "σ": r"\sigma ", "±": r"{\pm}", "→": r"\to ",
    "×": r"\times ", "∫": r"\int ", "‖": r"\|", "−": "-", "²": "^2", "³": "^3",
}  # fmt: skip


@dataclass(frozen=True)
class Value:
    """A number in a table, with its spread over seeds and its format."""

    mean: float
    std: float | None = None
    seeds: int = 1
    form: str = ".4f"
    kind: str = "fidelity"  # picks the rule for comparing with the paper; or other, or incomparable
    bold: bool = False
    # Given where `std` is the standard error of an effect, which the paper has from so many seeds.
    published_seeds: int | None = None

    @classmethod
    def of(cls, samples: Iterable[float], form: str = ".4f", kind: str = "fidelity") -> "Value":
        values = np.array(list(samples))
        std = float(values.std(ddof=1)) if len(values) > 1 else None
        return cls(float(values.mean()), std, len(values), form, kind)

    @property
    def spread(self) -> float:
        """The standard deviation of one seed; zero if it is not known."""
        if self.std is None:
            return 0
        return self.std * self.seeds**0.5 if self.published_seeds else self.std

    def __str__(self) -> str:
        spread = "" if self.std is None else f" ± {self.std:{self.form}}"
        return re.sub("^-", "−", f"{self.mean:{self.form}}{spread}")


Entry = Value | str
Row = tuple[str, Sequence[Entry]]


def plain(number: float, form: str = ".3g", kind: str = "other") -> Value:
    """Return a number that has no spread."""
    return Value(float(number), form=form, kind=kind)


def best(values: Sequence[Value], lowest: bool = False) -> list[Value]:
    """Return the same values, with the best in bold."""
    means = [value.mean for value in values]
    top = min(means) if lowest else max(means)
    return [replace(value, bold=value.mean == top) for value in values]


def best_by_column(labels: Iterable[str], *columns: Sequence[Entry]) -> list[Row]:
    """Return rows with these labels, from columns of entries."""
    return list(zip(labels, zip(*columns, strict=True), strict=True))


@dataclass(frozen=True)
class Table:
    """Rows of entries under a caption."""

    name: str
    caption: str
    columns: Sequence[str]  # the first heads the rows' labels
    rows: Sequence[Row]
    more: Sequence["Table"] = field(default_factory=tuple)  # further parts, under the same name

    @property
    def parts(self) -> list["Table"]:
        return [self, *self.more]

    def cells(self) -> Iterator[tuple[str, str, Entry]]:
        """Yield the row's label, the column's name and the entry, for every entry of every part."""
        for part in self.parts:
            for label, entries in part.rows:
                for column, entry in zip(part.columns[1:], entries, strict=True):
                    yield label, column, entry

    def _lines(self, escape: Callable[[str], str], bold: str) -> list[list[str]]:
        def text(entry: Entry) -> str:
            marked = isinstance(entry, Value) and entry.bold
            return bold % escape(str(entry)) if marked else escape(str(entry))

        rows = [self.columns, *([label, *entries] for label, entries in self.rows)]
        return [[text(entry) for entry in row] for row in rows]

    def _width(self) -> int:
        columns = zip(*self._lines(str, "%s"), strict=True)
        return sum(max(map(len, column)) + 3 for column in columns)

    def markdown(self) -> str:
        blocks = []
        for part in self.parts:
            head, *body = part._lines(_markdown, "**%s**")
            rows = ("| " + " | ".join(row) + " |" for row in [head, ["---"] * len(head), *body])
            blocks.append(f"{_markdown(part.caption)}\n\n" + "\n".join(rows) + "\n")
        return "\n".join(blocks)

    def latex(self) -> str:
        caption = _latex(" ".join(part.caption for part in self.parts))
        wide = max(part._width() for part in self.parts) > PAGE_CHARACTERS
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
        lines.append(rf"\label{{tab:{self.name}}}")
        lines.append(r"\scriptsize\setlength{\tabcolsep}{3pt}" if wide else r"\footnotesize")
        for part in self.parts:
            head, *body = (" & ".join(row) + r" \\" for row in part._lines(_latex, r"\textbf{%s}"))
            lines.append(rf"\begin{{tabular}}{{l{'c' * (len(part.columns) - 1)}}}")
            lines += [r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
            lines.append(r"\end{tabular}\par\medskip")
        return "\n".join([*lines, r"\end{table}"]) + "\n"

    def write(self, folder: Path) -> None:
        write_text(folder / f"{self.name}.md", self.markdown())
        write_text(folder / f"{self.name}.tex", self.latex())
        rows = ([label, column, *numbers(entry)] for label, column, entry in self.cells())
        write_sheet(folder / f"{self.name}.csv", ["row", "column", "mean", "std", "seeds"], rows)


def numbers(entry: Entry) -> list[str]:
    """Return the mean, spread and seeds, to few enough digits that every machine writes the same."""
    if isinstance(entry, str):
        return [entry, "", ""]
    digits = ".5f" if entry.kind == "fidelity" else ".4g"
    spread = "" if entry.std is None else f"{entry.std:.2g}"
    return [f"{entry.mean:{digits}}", spread, str(entry.seeds)]


def _latex(text: str) -> str:
    text = text.replace(" ± ", "±")
    return "".join(rf"\ensuremath{{{MATH[c]}}}" if c in MATH else LATEX.get(c, c) for c in text)


def _markdown(text: str) -> str:
    return re.sub(r"([\\|*<`\[])", r"\\\1", text)
