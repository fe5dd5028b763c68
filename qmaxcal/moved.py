"""Modules of a release that now live elsewhere. Programs that import them keep working."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

TRAJECTORIES = (
    "sse",
    "schemes",
    "grid",
    "noise",
    "planning",
    "detection",
    "exponential",
    "girsanov",
)
# Each old module, and the modules that now hold its names.
MOVED = {
    **{name: f"problem.{name}" for name in ("arrays", "scales", "ensemble")},
    **{name: f"analysis.{name}" for name in ("crosscheck", "export")},
    **{f"runs.{name}": f"analysis.{name}" for name in ("diagnosis", "precision", "scoring")},
    **{f"dynamics.{name}": f"dynamics.trajectories.{name}" for name in TRAJECTORIES},
    "dynamics.lindblad": "dynamics.exact.lindblad",
    "dynamics.liouville": "methods.ppo.liouville",
    **{
        f"methods.ppo_{name}": f"methods.ppo.{name}"
        for name in ("environment", "network", "optimiser")
    },
    "defaults": "methods.base methods.sse",
    "dynamics.subspace": "problem.reach dynamics.trajectories.real_form",
    "runs.wandb_logger": "runs.loggers.wandb",
    "systems.operators": "problem.operators",
}


class _Finder:
    """Makes each old name a module with the contents of its new homes."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        package, _dot, old = name.partition(".")
        return ModuleSpec(name, self) if package == "qmaxcal" and old in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]].split():
            names = vars(import_module(f"qmaxcal.{home}"))
            vars(module).update({k: v for k, v in names.items() if not k.startswith("__")})


def install() -> None:
    sys.meta_path.append(_Finder())
