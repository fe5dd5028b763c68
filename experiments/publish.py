"""`make tables`: every table and figure from the records, the comparison, and results/README.md."""

import logging
from collections import Counter
from inspect import signature
from types import ModuleType

from experiments import comparison, overview, studies
from experiments.beyond.causes import TRIALS
from experiments.cells import RESULTS
from experiments.table import Table
from qmaxcal.errors import InputError
from qmaxcal.formats.atomic import write_text
from qmaxcal.formats.sheets import write_dicts
from qmaxcal.plots.style import save_figure, styled

log = logging.getLogger("qmaxcal.experiments")

SHOWN_FAULTS = 20


def require_records(chosen: list[ModuleType]) -> None:
    """Raise an InputError that names the missing and mismatched records, if there are any."""
    checks = [cell.fault(seed) for cell, seed in studies.runs(chosen)]
    checks += [measurement.fault() for measurement in studies.measurements(chosen)]
    faults = [fault for fault in checks if fault]
    if not faults:
        return
    shown = "\n".join(faults[:SHOWN_FAULTS])
    if len(faults) > SHOWN_FAULTS:
        shown += "\n…"
    raise InputError(
        f"Nothing was written. Records that are missing or do not match: {len(faults)}. "
        f"`make reproduce` makes all that are missing.\n{shown}"
    )


def _over_all_seeds(chosen: list[ModuleType]) -> list[Table]:
    """Return the tables that allow it, with each cell at the most seeds that any study gives it."""
    counts = Counter(cell.folder(0) for cell, _ in studies.runs(chosen))
    builders = (study.tables for study in chosen if hasattr(study, "tables"))
    return [
        table
        for build in builders
        if "reseed" in signature(build).parameters
        for table in build(lambda cell: cell.with_seeds(counts[cell.folder(0)]))
    ]


def publish(chosen: list[ModuleType], whole: bool) -> None:
    """Write these studies' tables and figures; if `whole`, also the comparison and the page."""
    require_records(chosen)
    tables: list[Table] = []
    sections = []
    for study in chosen:
        own: list[Table] = study.tables() if hasattr(study, "tables") else []
        with styled():
            figures: dict = study.figures() if hasattr(study, "figures") else {}
        for table in own:
            table.write(RESULTS / "tables")
        for name, figure in figures.items():
            for suffix in ("pdf", "png"):
                save_figure(figure, RESULTS / "figures" / f"{name}.{suffix}", dpi=200)
        tables += own
        sections.append(f"## {study.__name__.rpartition('.')[2]}\n\n{study.__doc__}\n")
        sections += [f"### {table.name}\n\n{table.markdown()}" for table in own]
        sections += [
            f"![{name}](figures/{name}.png)\n\n{figure.get_label()}\n"
            for name, figure in figures.items()
        ]
    if whole:
        compared = comparison.compare(tables, _over_all_seeds(chosen), TRIALS)
        write_dicts(RESULTS / "comparison.csv", [row for row, _ in compared])
        head = overview.markdown(compared, tables, chosen)
        write_text(RESULTS / "README.md", "\n".join([head, *sections]))
        log.info(overview.scoreboard(compared).markdown())
    log.info(f"Wrote the tables ({len(tables)}) and figures to {RESULTS}/.")
