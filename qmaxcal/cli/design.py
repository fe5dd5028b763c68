"""`qmaxcal search` and `qmaxcal diagnose`."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from qmaxcal.cli import config
from qmaxcal.cli.job import OUTPUTS, Job, show
from qmaxcal.runs.folder import RESULT, Folder, read_record

log = logging.getLogger(__name__)

SEARCH = """usage: qmaxcal search system=… [out=DIR] [search.seconds=90] [search.seeds=2] [OPTIONS]

Races methods, penalties, weights and seeds, and keeps the pulse with the best exact fidelity.
train.fluence_budget and the pulse.* limits hold for every candidate."""
SHOWN = 10


def diagnose(arguments: Sequence[str]) -> None:
    if config.wants_help(arguments):
        return print("usage: qmaxcal diagnose system=… [OPTIONS]")
    problem = Job.of(arguments).inputs.problem
    from qmaxcal.analysis.diagnosis import announce_diagnosis

    announce_diagnosis(problem)


def search(arguments: Sequence[str]) -> None:
    if config.wants_help(arguments):
        return print(SEARCH)
    job = Job.of(arguments)
    inputs = job.inputs
    import pandas as pd

    from qmaxcal.analysis.diagnosis import announce_diagnosis
    from qmaxcal.runs import search as racing
    from qmaxcal.runs.result import identity

    budget = racing.Budget.parse(job.options["search"], "search.")
    announce_diagnosis(inputs.problem)
    request = identity(inputs, f"search for {budget.seconds:g} s with {budget.seeds} seeds")
    path = job.out or OUTPUTS / f"search{budget.seconds:g}s{budget.seeds}_{job.name}"
    with Folder(path).claim(request, job.switches.overwrite) as folder:
        if not folder.finished:
            result = racing.search(inputs._replace(settings=job.settings), budget)
            racing.write_race(path, result)
            replace(result, record=result.record | {"request": request}).write(path)
    record = read_record(path / RESULT)
    table = pd.DataFrame(record["search"][:SHOWN])
    log.info(table.to_string(index=False, float_format="{:.6g}".format))
    show(record, path)
