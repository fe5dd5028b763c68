"""Control pulses for noisy quantum systems. Names load on first use, so importing this is free."""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "api": "optimize search evaluate compare sample_records log_likelihood_ratio simulator",
    "analysis.crosscheck": "qiskit_fidelity",
    "dynamics.trajectories.girsanov": "Protocol path_kl",
    "errors": "QMaxCalError InputError DivergedError InterruptedRunError",
    "analysis.export": "resample to_qutip to_qiskit",
    "formats.pulse_file": "read_pulse",
    "problem": "Problem",
    "pulses.fourier": "Fourier",
    "pulses.piecewise": "Piecewise",
    "pulses.sampled": "Sampled",
    "regularizers.backaction": "backaction backaction_probes",
    "regularizers.drift_variance": "drift_variance",
    "regularizers.drift_variance_kl": "drift_variance_kl",
    "regularizers.wiener": "wiener_kl",
    "analysis.diagnosis": "diagnose",
    "runs.result": "Result load",
    "systems": "system",
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qmaxcal' has no attribute {name!r}")
    return getattr(import_module(f"qmaxcal.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
