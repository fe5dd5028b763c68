"""The head of the results page: what reproduces, which claims hold, and what it cost."""

from collections import Counter
from types import ModuleType

from experiments import comparison, studies
from experiments.beyond.claims import CLAIMS
from experiments.comparison import VERDICTS, Compared
from experiments.table import Row, Table, Value

LOOSE = 0.05
APART = {
    "ibm_chain_rates": "Kingston's calibration, an input",
    "scaling_wallclock": "the solvers' accuracy and cost",
    "em_accuracy_amp": "the solvers' accuracy and cost",
}


def scoreboard(compared: Compared) -> Table:
    groups: dict[str, Counter] = {}
    for row, ours in compared:
        method = "PPO" if comparison.is_ppo(row) else "gradient methods"
        kind = "fidelities" if ours.kind == "fidelity" else "other numbers"
        group = APART.get(row["table"], f"{method}, {kind}")
        groups.setdefault(group, Counter())[row["verdict"]] += 1
    groups = dict(sorted(groups.items())) | {"all": sum(groups.values(), Counter())}
    rows = [(name, [str(counts[v]) for v in VERDICTS]) for name, counts in groups.items()]
    caption = (
        "A number is reproduced if ours is within twice the combined spread (the root of the sum "
        "of the two variances), or within 0.005 for a fidelity, or within 10% for anything else. "
        "One that the paper prints in two tables counts twice. Timings, memory and single seeds "
        "of chain4 are not comparable."
    )
    return Table("scoreboard", caption, ["published numbers", *VERDICTS], rows)


def _claims(compared: Compared, tables: list[Table]) -> Table:
    (table,) = (table for table in tables if table.name == "claims")
    cells = {(row, column): entry for row, column, entry in table.cells()}
    nothing = {claim.label: claim.no_effect for claim in CLAIMS}
    rows: list[Row] = []
    for row, ours in compared:
        if row["table"] == table.name:
            low, high = cells[row["row"], "low"], cells[row["row"], "high"]
            assert isinstance(low, Value)
            holds = "yes" if low.mean > nothing[row["row"]] else "no"
            interval = f"{ours.mean:.1f} ({low} to {high})"
            rows.append((row["row"], [row["published"], interval, holds, row["verdict"]]))
    caption = "The headline claims. An effect holds if its 95% interval excludes no effect at all."
    return Table("headlines", caption, ["claim", "published", "ours", "holds", "its size"], rows)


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


def _cause(row: dict[str, str]) -> str:
    """The heading of the manual that explains this row."""
    where = f"{row['table']} {row['row']}"
    if comparison.is_ppo(row) and ("Kingston" in where or "ibm_chain" in where):
        return "PPO on Kingston"
    by_table = {
        "em_accuracy_amp": "Accuracy of Euler",
        "claims": "The size of the headline effects",
    }
    return by_table.get(row["table"], "Too few seeds")


def _listing(caption: str, rows: list[dict[str, str]]) -> str:
    keys = ("row", "column", "published", "ours", "verdict")
    lines = [(row["table"], [*(row[key] for key in keys), _cause(row)]) for row in rows]
    return Table("listing", caption, ["table", *keys, "in the manual"], lines).markdown()


def markdown(compared: Compared, tables: list[Table], chosen: list[ModuleType]) -> str:
    differing = [row for row, _ in compared if row["verdict"] in ("higher", "lower")]
    loose = [
        row
        for row, ours in compared
        if (row["verdict"], ours.kind) == ("reproduced", "fidelity")
        and abs(ours.mean - float(row["published"])) > LOOSE
    ]
    return "\n".join(
        [
            "# The paper, rebuilt\n",
            "`make tables` writes this page from the records in `runs/` and `measurements/`. Tables "
            "are named by the paper's LaTeX labels. Spreads are sample standard deviations over "
            "seeds, and bold marks the best mean before rounding. [comparison.csv](comparison.csv) "
            "has every published number, and [the manual](../docs/reproduction.md#what-differs) "
            "gives the cause of each difference.\n",
            scoreboard(compared).markdown(),
            _claims(compared, tables).markdown(),
            _cost(chosen).markdown(),
            _listing("These numbers differ.", differing),
            _listing(
                f"These fidelities are over {LOOSE} apart, and count as reproduced only because "
                "the seeds spread so widely.",
                loose,
            ),
        ]
    )
