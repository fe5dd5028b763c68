"""A sweep in one table: the mean and spread of each cell, over its seeds."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from qmaxcal.settings.base import flatten

MEASURES = ("fidelity", "fluence")
ALWAYS_SHOWN = ("system.name", "reg.name", "reg.weight")


def _varying(frame: pd.DataFrame) -> list[str]:
    """The options that tell the cells apart, without those that merely follow from others."""
    text = frame.astype(str).fillna("")
    chosen = list(ALWAYS_SHOWN)
    for name in sorted(text, key=lambda name: not name.endswith(".name")):
        before = len(text[chosen].drop_duplicates())
        if len(text[[*chosen, name]].drop_duplicates()) > before:
            chosen.append(name)
    return chosen


def summarise(records: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Spreads are sample standard deviations, and empty for a single run."""
    options = pd.DataFrame([flatten(record["config"]) for record in records]).drop(columns="seed")
    names = _varying(options)
    frame = options[names].astype(str).fillna("")
    for measure in MEASURES:
        frame[measure] = [record[measure] for record in records]
    columns = {f"{m}_{kind}": (m, kind) for m in MEASURES for kind in ("mean", "std")}
    return frame.groupby(names, sort=False).agg(runs=("fidelity", "size"), **columns).reset_index()


def rows_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), "").to_dict("records")
