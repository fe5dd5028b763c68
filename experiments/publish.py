"""`make tables`: every table and figure from the records, the comparison, and results/README.md."""

import logging
from collections import Counter
from types import ModuleType

from experiments import comparison, studies
from experiments.cells import RESULTS
from experiments.table import Table, Value
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.plots.style import save_figure, styled

log = logging.getLogger("qmaxcal.experiments")

SHOWN_FAULTS = 20
VERDICTS = ("reproduced", "higher", "lower", "not comparable")
Compared = list[tuple[dict[str, str], Value]]


def require_records(chosen: list[ModuleType]) -> None:
    faults = [cell.fault(seed) for cell, seed in studies.runs(chosen)]
    faults += [m.fault() for study in chosen for m in getattr(study, "MEASUREMENTS", ())]
    if found := [fault for fault in faults if fault]:
        shown = "\n".join(found[:SHOWN_FAULTS] + ["…"] * (len(found) > SHOWN_FAULTS))
        raise InputError(
            f"{len(found)} records are missing or do not match, so nothing was written. "
            f"`make reproduce` makes all that are missing.\n{shown}"
        )


def publish(chosen: list[ModuleType], whole: bool) -> None:
    require_records(chosen)
    tables: list[Table] = []
    sections = []
    for study in chosen:
        own: list[Table] = getattr(study, "tables", list)()
        with styled():
            figures: dict = getattr(study, "figures", dict)()
        for table in own:
            table.write(RESULTS / "tables")
        for name, figure in figures.items():
            for suffix in ("pdf", "png"):
                save_figure(figure, RESULTS / "figures" / f"{name}.{suffix}", dpi=200)
        tables += own
        sections.append(f"## {study.__name__.partition('.')[2]}\n\n{study.__doc__}\n")
        sections += [f"### {table.name}\n\n{table.markdown()}" for table in own]
        sections += [f"![{name}](figures/{name}.png)\n" for name in figures]
    if whole:
        compared = comparison.compare(tables)
        write_dicts(RESULTS / "comparison.csv", [row for row, _ in compared])
        write_text(RESULTS / "README.md", "\n".join([_overview(compared, chosen), *sections]))
        log.info(_scoreboard(compared).markdown())
    log.info(f"Wrote {len(tables)} tables and their figures to {RESULTS}/.")


def _scoreboard(compared: Compared) -> Table:
    groups: dict[str, Counter] = {}
    for row, ours in compared:
        method = "PPO" if comparison.is_ppo(row) else "gradient methods"
        kind = "fidelities" if ours.kind == "fidelity" else "other numbers"
        groups.setdefault(f"{method}, {kind}", Counter())[row["verdict"]] += 1
    groups = dict(sorted(groups.items())) | {"all": sum(groups.values(), Counter())}
    rows = [(name, [str(counts[v]) for v in VERDICTS]) for name, counts in groups.items()]
    caption = (
        "A number is reproduced if ours is within twice the combined spread, or within 0.005 for a "
        "fidelity, or within 10% for anything else."
    )
    return Table("scoreboard", caption, ["published numbers", *VERDICTS], rows)


def _cost(chosen: list[ModuleType]) -> Table:
    papers = {cell.folder(s) for cell, s in studies.runs(studies.load(studies.PAPER))}
    seconds: dict[str, list[float]] = {}
    machines = set()
    for cell, seed in studies.runs(chosen):
        record = cell.records()[seed]
        kind = "PPO" if record["config"]["method"]["name"] == "ppo" else "gradient cells"
        group = f"the paper's {kind}" if cell.folder(seed) in papers else "beyond the paper"
        seconds.setdefault(group, []).append(record["seconds"])
        machines.add(record["machine"])
    rows = [(name, [str(len(s)), f"{sum(s) / 60:.0f}"]) for name, s in seconds.items()]
    caption = (
        "Time in training steps, as the records give it: each run on one thread, beside other "
        f"runs, on {'; '.join(sorted(machines))}."
    )
    return Table("cost", caption, ["runs", "count", "minutes, summed"], rows)


def _overview(compared: Compared, chosen: list[ModuleType]) -> str:
    keys = ("row", "column", "published", "ours", "verdict")
    differing = [
        (row["table"], [row[key] for key in keys])
        for row, _ in compared
        if row["verdict"] in ("higher", "lower")
    ]
    misses = Table("misses", "These numbers differ.", ["table", *keys], differing)
    return "\n".join(
        [
            "# The paper, rebuilt\n",
            "`make tables` writes this page from the records in `runs/` and `measurements/`. Spreads "
            "are sample standard deviations over seeds. [comparison.csv](comparison.csv) has every "
            "published number of these tables. [The manual](../docs/reproduction.md) says which "
            "tables are absent, and what is known of the differences.\n",
            _scoreboard(compared).markdown(),
            _cost(chosen).markdown(),
            misses.markdown(),
        ]
    )
