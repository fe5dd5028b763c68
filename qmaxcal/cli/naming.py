"""The name of a run's default folder. Users' scripts rely on it, so no later version changes it."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from qmaxcal.cli import config
from qmaxcal.cli.words import OWN
from qmaxcal.errors import InputError
from qmaxcal.runs.folder import PATH_OPTIONS
from qmaxcal.settings import DEFAULT_METHOD, Settings, method_defaults
from qmaxcal.settings.base import flatten

NAMED_ANYWAY = ("system.name", "method.name", "reg.name", "reg.weight", "seed")
# The first release hashed these even at their defaults. The table is closed: any other option
# counts only where it is changed, so adding one renames nothing.
ALWAYS_HASHED = {
    "": "backend seed",
    "system.": "name gamma kappa edge_ratio duration size instance path qubits route",
    "solver.": "name steps trajectories precision operators batch devices detection phase",
    "reg.": "name weight warmup reference levels",
    "pulse.": "name modes segments width depth init_scale unit max_amplitude pin_ends bandwidth start_from",
    "train.": "steps snapshot_every learning_rate fluence_weight fluence_warmup fluence_budget "
    "slope_weight curvature_weight smoothness_warmup",
    "robust.": "rates amplitudes detunings detuned objective",
    "scoring.": "solver trajectories",
}
ALWAYS_HASHED_OF_METHOD = {
    "sse": "schedule",
    "grape": "starts grid",
    "ppo": "network width samples amplitude positive window window_std fidelity_weight smoothness "
    "max_solver_steps solver_penalty solver_tolerance environments epochs minibatches clip "
    "discount gae_lambda value_weight max_gradient_norm",
}


# What the first release wrote for these, which are now left open until the problem is known.
ONCE_FIXED = {"pulse.modes": 16, "pulse.segments": 64, "pulse.pin_ends": False}


def _flat(options: dict[str, Any]) -> dict[str, Any]:
    flat = flatten(settings_part(options))
    if flat["method.name"] in ALWAYS_HASHED_OF_METHOD:
        flat |= {name: value for name, value in ONCE_FIXED.items() if flat[name] is None}
    return {name: _canonical(value) for name, value in flat.items()}


def settings_part(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in Settings.model_fields}


@cache
def _baseline(system: str, method: str) -> dict[str, Any]:
    try:
        composed = config.compose([f"system={system}", f"method={method}"])
    except InputError:  # a name that a user's own config file gave
        return {}
    return _flat(config.plain(composed, allow_missing=True))


def _canonical(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value] if len(value) != 1 else _canonical(value[0])
    return float(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _word(value: Any) -> str:
    if isinstance(value, list):
        return "-".join(map(_word, value))
    return re.sub(r"[^\w.+-]+", "-", f"{value:g}" if isinstance(value, float) else str(value))


def _digest(flat: dict[str, Any]) -> str:
    """Of the settings, and of the content of the files that they name."""
    method = flat["method.name"]
    groups = ALWAYS_HASHED | {"method.": "name " + ALWAYS_HASHED_OF_METHOD.get(method, "")}
    always = {group + name for group, names in groups.items() for name in names.split()}
    defaults = flatten(Settings.defaults() | {"method": method_defaults().get(method, {})})
    hashed = {k: v for k, v in flat.items() if k in always or v != _canonical(defaults.get(k))}
    for option in PATH_OPTIONS:
        if flat.get(option) and (path := Path(str(flat[option])).expanduser()).is_file():
            with path.open("rb") as file:
                hashed[option] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()[:6]


def folder_name(options: dict[str, Any]) -> str:
    """The system, the penalty, what differs from that system's defaults, the seed and a hash."""
    flat = _flat(options)
    system, method, reg = (str(flat[name]) for name in NAMED_ANYWAY[:3])
    flat["reg.weight"] = weight = None if reg == "none" else flat["reg.weight"]
    words = [system, reg if method == DEFAULT_METHOD else method]
    own = "system._target_" in flat
    words += [] if weight is None else [f"weight{_word(weight)}"]
    for option, default in _baseline(OWN if own else system, method).items():
        value = flat.get(option)
        if option in PATH_OPTIONS and value:
            words.append(Path(str(value)).stem)
        elif option not in (*NAMED_ANYWAY, "system._target_") and value != default:
            group, _, last = option.rpartition(".")
            label = {"name": "", "steps": f"{group}-steps"}.get(last, last)
            words.append(label + _word(value))
    added = re.compile(r"reg\.(also|arguments)\." + own * r"|system\.(?!name$|_)")
    words += [f"{k.rpartition('.')[2]}{_word(v)}" for k, v in flat.items() if added.match(k)]
    return f"{'_'.join(map(_word, words))[:100]}_seed{_word(flat['seed'])}_{_digest(flat)}"
