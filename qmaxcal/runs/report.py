"""One self-contained HTML page for a run or a sweep."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qmaxcal.errors import InputError
from qmaxcal.plots.report import report_figures
from qmaxcal.plots.search import race_figure
from qmaxcal.plots.style import styled
from qmaxcal.runs.folder import RESULT, find_runs, read_record
from qmaxcal.runs.result import load
from qmaxcal.runs.summary import rows_of, summarise
from qmaxcal.settings.base import flatten

MAX_DETAILED = 8  # cells of a sweep that get pictures
SCORES = (
    "fidelity",
    "fidelity_final",
    "fluence",
    "wiener_kl",
    "drift_variance",
    "scored_by",
    "backend",
)
STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff;
       max-width: 1180px; margin: 2rem auto; padding: 0 1rem; }
h1, h2 { overflow-wrap: anywhere; } h1 { font-size: 1.5rem; }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #d0d7de; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .9rem .25rem 0; text-align: left; border-bottom: 1px solid #eaeef2; }
.pictures { display: grid; gap: 1rem; grid-template-columns: repeat(auto-fill, minmax(min(340px, 100%), 1fr)); }
img { width: 100%; } summary { cursor: pointer; }
.warning { background: #fff8c5; padding: .5rem .8rem; border-radius: 6px; }
"""


def _text(value: Any) -> str:
    return escape(f"{value:.6g}" if isinstance(value, float) else str(value))


def _table(rows: Sequence[dict[str, Any]]) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = line("th", rows[0]) + "".join(line("td", row.values()) for row in rows)
    return f'<div class="table"><table>{body}</table></div>'


def _picture(title: str, figure: Figure) -> str:
    with styled():
        figure.savefig(data := io.BytesIO(), format="png", dpi=150)
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/png;base64,{source}">'


def _run(folder: Path) -> str:
    result = load(folder)
    record, problem, figures = result.record, result.problem, report_figures(result)
    if "search" in record:
        figures["Search"] = race_figure(record["search"], result.settings.train.fluence_budget)
    facts = {"controls": problem.control_names, "channels": problem.channel_names}
    options = flatten(record["config"]).items()
    return "".join(
        [
            _table([{name: record[name] for name in SCORES if name in record}]),
            *(
                f"<p>{name}: {_text(', '.join(names) or 'none')}</p>"
                for name, names in facts.items()
            ),
            *(f'<p class="warning">{_text(warning)}</p>' for warning in record.get("warnings", [])),
            '<div class="pictures">',
            *(_picture(*item) for item in figures.items()),
            "</div>",
            *(_table(record[name]) for name in ("robust", "search") if name in record),
            "<details><summary>Settings</summary>",
            _table([{"option": name, "value": value} for name, value in options]),
            "</details>",
        ]
    )


def _sweep(root: Path, records: dict[Path, dict[str, Any]]) -> str:
    leaders: dict[str, Path] = {}
    for path in sorted(records, key=lambda path: -records[path]["fidelity"]):
        leaders.setdefault(str(records[path]["config"] | {"seed": 0}), path)
    shown = list(leaders.values())[:MAX_DETAILED]
    states = [
        {"run": run.path.relative_to(root), **run.status()._asdict()} for run in find_runs(root)
    ]
    return "".join(
        [
            _table(rows_of(summarise(list(records.values())))),
            f"<details><summary>All {len(states)} runs, {len(records)} with a pulse</summary>",
            f"{_table(states)}</details>",
            f"<p>Below is the best seed of the best {len(shown)} of {len(leaders)} cells.</p>",
            *(f"<h2>{_text(path.relative_to(root))}</h2>{_run(path)}" for path in shown),
        ]
    )


def render(root: Path) -> str:
    finished = [run for run in find_runs(root) if run.status().state == "finished"]
    records = {run.path: read_record(run.path / RESULT) for run in finished}
    if not (records := {path: record for path, record in records.items() if "pulse" in record}):
        raise InputError(f"{root} holds no finished run with a pulse. See `qmaxcal status`.")
    body, title = (
        _run(root) if root in records else _sweep(root, records),
        _text(root.resolve().name),
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{STYLE}</style></head>"
        f"<body><h1>QMaxCal: {title}</h1>{body}</body></html>\n"
    )
