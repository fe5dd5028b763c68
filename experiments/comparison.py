"""Our numbers beside the published ones. Nothing else reads published.csv."""

import csv
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from experiments.table import Entry, Table, Value, numbers

PUBLISHED = Path(__file__).parent / "paper/published.csv"
FIDELITY_TOLERANCE = 0.005
RELATIVE_TOLERANCE = 0.1
SIGMAS = 2
VERDICTS = ("reproduced", "inconclusive", "higher", "lower", "not comparable")
DIFFERENT = ("higher", "lower")
RULE = (
    "Each published number is compared with our mean over every seed that has a record. It is "
    "reproduced if that is within 10% of it, and for a fidelity also within 0.005, and our standard "
    "error is at most 10% of it. Ours is higher or lower if it is further off, by more than two "
    "standard errors of the difference plus the paper's rounding. The rest are inconclusive: too "
    "noisy to tell."
)
Place = tuple[str, str, str]  # table, row, column
Compared = list[tuple[dict[str, str], Value]]


class Published(NamedTuple):
    mean: float
    spread: float | None = None
    seeds: int = 1
    rounding: float = 0.0  # half of its last digit

    @classmethod
    def of(cls, row: Mapping[str, str], seeds: int) -> "Published":
        rounding = 10.0 ** int(Decimal(row["published"]).as_tuple().exponent) / 2
        spread = float(row["published_std"]) if row["published_std"] else None
        return cls(float(row["published"]), spread, seeds, rounding)


def is_close(ours: Value, published: float) -> bool:
    limit = FIDELITY_TOLERANCE if ours.kind == "fidelity" else math.inf
    return abs(ours.mean - published) <= min(limit, RELATIVE_TOLERANCE * abs(published))


def verdict(ours: Value, published: Published) -> str:
    if ours.kind == "incomparable":
        return "not comparable"
    own_error = ours.spread / ours.seeds**0.5
    if is_close(ours, published.mean):
        settled = own_error <= RELATIVE_TOLERANCE * abs(published.mean)
        return "reproduced" if settled else "inconclusive"
    spread = ours.spread if published.spread is None else published.spread
    error = math.hypot(own_error, spread / published.seeds**0.5)
    if error and abs(ours.mean - published.mean) <= SIGMAS * error + published.rounding:
        return "inconclusive"
    return "higher" if ours.mean > published.mean else "lower"


def explains(trial: Value, published: float) -> bool:
    """Whether runs with a cause removed could have given the published number."""
    return is_close(trial, published) or abs(trial.mean - published) <= SIGMAS * trial.spread


def entries(tables: Sequence[Table]) -> dict[Place, Value]:
    cells: dict[Place, Entry] = {(t.name, r, c): entry for t in tables for r, c, entry in t.cells()}
    return {place: entry for place, entry in cells.items() if isinstance(entry, Value)}


def compare(
    tables: Sequence[Table], reseeded: Sequence[Table], trials: Mapping[Place, tuple[str, Place]]
) -> Compared:
    """Each published number's row of comparison.csv, and our value for it.

    `tables` have the paper's numbers of seeds; `reseeded` are some of them again, over all seeds.
    """
    shown = entries(tables)
    judged = entries([*tables, *reseeded])
    with PUBLISHED.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    compared = []
    for row in rows:
        ours = judged[place := (row["table"], row["row"], row["column"])]
        published = Published.of(row, ours.published_seeds or shown[place].seeds)
        row |= dict(zip(("ours", "ours_std", "seeds"), numbers(ours), strict=True))
        row["verdict"] = verdict(ours, published)
        row["cause"] = "unexplained" * (row["verdict"] in DIFFERENT)
        if row["cause"] and place in trials and explains(shown[trials[place][1]], published.mean):
            row["cause"] = trials[place][0]
        row |= {"in_table": numbers(shown[place])[0], "published_seeds": str(published.seeds)}
        compared.append((row, ours))
    return compared


def is_ppo(row: dict[str, str]) -> bool:
    return "ppo" in f"{row['table']} {row['row']} {row['column']}".lower()
