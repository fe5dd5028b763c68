"""Our numbers beside the published ones. Nothing else reads published.csv."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

from experiments.table import Table, Value, numbers

PUBLISHED = Path(__file__).parent / "paper/published.csv"
FIDELITY_TOLERANCE, RELATIVE_TOLERANCE = 0.005, 0.1
VERDICTS = ("reproduced", "higher", "lower", "not comparable")
Compared = list[tuple[dict[str, str], Value]]


def verdict(ours: Value, published: float, spread: float) -> str:
    if ours.kind == "incomparable":
        return "not comparable"
    fixed = FIDELITY_TOLERANCE if ours.kind == "fidelity" else RELATIVE_TOLERANCE * abs(published)
    if abs(ours.mean - published) <= max(fixed, 2 * math.hypot(spread, ours.std or 0)):
        return "reproduced"
    return "higher" if ours.mean > published else "lower"


def compare(tables: Sequence[Table]) -> Compared:
    """Each published number's row of comparison.csv, and our value for it."""
    cells = {(t.name, row, column): entry for t in tables for row, column, entry in t.cells()}
    with PUBLISHED.open(encoding="utf-8") as file:
        published = list(csv.DictReader(file))
    rows = []
    for row in published:
        ours = cells[row["table"], row["row"], row["column"]]
        assert isinstance(ours, Value)
        row |= dict(zip(("ours", "ours_std", "seeds"), numbers(ours), strict=True))
        row["verdict"] = verdict(ours, float(row["published"]), float(row["published_std"] or 0))
        rows.append((row, ours))
    return rows


def is_ppo(row: dict[str, str]) -> bool:
    return "ppo" in f"{row['table']} {row['row']} {row['column']}".lower()
