"""Systems, pulses, penalties and methods are found by file name, so a new one needs no registry."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from qmaxcal.errors import InputError, suggest


def find(package: str, name: str, attribute: str, option: str) -> Any:
    """The `attribute` of the module `name` in `package`; `option` is how users choose it."""
    modules = [module.name for module in iter_modules(import_module(package).__path__)]
    if name in modules and hasattr(module := import_module(f"{package}.{name}"), attribute):
        return getattr(module, attribute)
    offered = [m for m in modules if hasattr(import_module(f"{package}.{m}"), attribute)]
    raise InputError(f"There is no {option} called {name}. {suggest(name, offered)}")
