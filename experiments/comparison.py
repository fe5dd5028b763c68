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
Compared = list[tuple[dict[str, str], Value]]  # rows of comparison.csv, each with our value


class Place(NamedTuple):
    """Where a number stands."""

    table: str
    row: str
    column: str


class Trial(NamedTuple):
    """A possible cause of a difference, and the entry that was run without it."""

    cause: str
    place: Place


class Published(NamedTuple):
    """A number of the paper, with what is known of its uncertainty."""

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
    """Return whether our mean is within the tolerances of the published number."""
    limit = FIDELITY_TOLERANCE if ours.kind == "fidelity" else math.inf
    return abs(ours.mean - published) <= min(limit, RELATIVE_TOLERANCE * abs(published))


def verdict(ours: Value, published: Published) -> str:
    """Return one of VERDICTS, by RULE."""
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
    """Return whether runs with a cause removed could have given the published number."""
    return is_close(trial, published) or abs(trial.mean - published) <= SIGMAS * trial.spread


def entries(tables: Sequence[Table]) -> dict[Place, Value]:
    """Return the numbers in these tables by their places. A later table's entry wins."""
    cells: dict[Place, Entry] = {}
    for table in tables:
        for row, column, entry in table.cells():
            cells[Place(table.name, row, column)] = entry
    return {place: entry for place, entry in cells.items() if isinstance(entry, Value)}


def compare(
    tables: Sequence[Table], reseeded: Sequence[Table], trials: Mapping[Place, Trial]
) -> Compared:
    """Return each published number's row of comparison.csv, and our value for it.

    `tables` have the paper's numbers of seeds; `reseeded` are some of them again, over all seeds.
    """
    shown = entries(tables)
    judged = entries([*tables, *reseeded])
    with PUBLISHED.open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    compared = []
    for row in rows:
        place = Place(row["table"], row["row"], row["column"])
        ours = judged[place]
        published = Published.of(row, ours.published_seeds or shown[place].seeds)
        row |= dict(zip(("ours", "ours_std", "seeds"), numbers(ours), strict=True))
        row["verdict"] = verdict(ours, published)
        row["cause"] = ""
        if row["verdict"] in DIFFERENT:
            row["cause"] = "unexplained"
            if place in trials:
                cause, trial_place = trials[place]
                if explains(shown[trial_place], published.mean):
                    row["cause"] = cause
        row["in_table"], _, _ = numbers(shown[place])
        row["published_seeds"] = str(published.seeds)
        compared.append((row, ours))
    return compared


def is_ppo(row: dict[str, str]) -> bool:
    """Return whether a published number is about PPO."""
    return "ppo" in f"{row['table']} {row['row']} {row['column']}".lower()
