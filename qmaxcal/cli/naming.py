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

MAX_NAME = 100  # characters, before the seed and the hash
HASH_DIGITS = 6
TARGET = "system._target_"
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


def folder_name(options: dict[str, Any]) -> str:
    """Return a name of the system, the penalty or method, what was changed, the seed and a hash."""
    flat = _flat(options)
    system = str(flat["system.name"])
    method = str(flat["method.name"])
    reg = str(flat["reg.name"])
    if reg == "none":  # its weight then has no effect, and must not change the hash
        flat["reg.weight"] = None

    words = [system, reg if method == DEFAULT_METHOD else method]
    if flat["reg.weight"] is not None:
        words.append(f"weight{_word(flat['reg.weight'])}")
    words += _changed_options(flat, _baseline(OWN if TARGET in flat else system, method))
    words += _added_options(flat)
    stem = "_".join(map(_word, words))[:MAX_NAME]
    return f"{stem}_seed{_word(flat['seed'])}_{_digest(flat)}"


def settings_part(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that decide a run's result, without those such as `out` and `logger`."""
    return {name: options[name] for name in Settings.model_fields}


def _flat(options: dict[str, Any]) -> dict[str, Any]:
    """Return the settings by their dotted names, with canonical values."""
    flat = flatten(settings_part(options))
    if flat["method.name"] in ALWAYS_HASHED_OF_METHOD:
        flat |= {name: value for name, value in ONCE_FIXED.items() if flat[name] is None}
    return {name: _canonical(value) for name, value in flat.items()}


@cache
def _baseline(system: str, method: str) -> dict[str, Any]:
    """Return the flat settings of a system and a method when nothing else is given."""
    try:
        composed = config.compose([f"system={system}", f"method={method}"])
    except InputError:  # a name that a user's own config file gave
        return {}
    return _flat(config.plain(composed, allow_missing=True))


def _canonical(value: Any) -> Any:
    """Return one form for the ways to write a value: 2, 2.0 and [2] all become 2.0."""
    if isinstance(value, list | tuple):
        items = [_canonical(item) for item in value]
        return items[0] if len(items) == 1 else items
    if isinstance(value, int) and not isinstance(value, bool):
        return float(value)
    return value


def _word(value: Any) -> str:
    """Return a value as text that is safe in a file name."""
    if isinstance(value, list):
        return "-".join(map(_word, value))
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return re.sub(r"[^\w.+-]+", "-", text)


def _label(option: str) -> str:
    """Return what stands before an option's value in a name."""
    group, _, last = option.rpartition(".")
    if last == "name":
        return ""
    if last == "steps":  # both the solver and the training have them
        return f"{group}-steps"
    return last


def _changed_options(flat: dict[str, Any], baseline: dict[str, Any]) -> list[str]:
    """Return a word for each file that is named, and each option that differs from the baseline."""
    words = []
    for option, default in baseline.items():
        value = flat.get(option)
        if option in PATH_OPTIONS and value:
            words.append(Path(str(value)).stem)
        elif option not in (*NAMED_ANYWAY, TARGET) and value != default:
            words.append(_label(option) + _word(value))
    return words


def _added_options(flat: dict[str, Any]) -> list[str]:
    """Return a word for each further penalty, and each argument of a user's own function."""
    words = []
    for option, value in flat.items():
        of_penalty = option.startswith(("reg.also.", "reg.arguments."))
        of_own_system = (
            TARGET in flat
            and option.startswith("system.")
            and not option.startswith("system._")  # Hydra's keys, such as _target_
            and option != "system.name"
        )
        if of_penalty or of_own_system:
            words.append(option.rpartition(".")[2] + _word(value))
    return words


def _always_hashed(method: str) -> set[str]:
    """Return the dotted names of the options that are hashed even at their defaults."""
    groups = ALWAYS_HASHED | {"method.": "name " + ALWAYS_HASHED_OF_METHOD.get(method, "")}
    return {prefix + name for prefix, names in groups.items() for name in names.split()}


def _digest(flat: dict[str, Any]) -> str:
    """Return a short hash of the settings, and of the content of the files that they name."""
    method = flat["method.name"]
    always = _always_hashed(method)
    defaults = flatten(Settings.defaults() | {"method": method_defaults().get(method, {})})
    hashed = {
        option: value
        for option, value in flat.items()
        if option in always or value != _canonical(defaults.get(option))
    }
    for option in PATH_OPTIONS:
        if not flat.get(option):
            continue
        path = Path(str(flat[option])).expanduser()
        if path.is_file():
            with path.open("rb") as file:
                hashed[option] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(json.dumps(hashed, sort_keys=True).encode()).hexdigest()[:HASH_DIGITS]
