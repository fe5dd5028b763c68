"""Systems, pulses, penalties and methods are found by file name, so a new one needs no registry."""

import ast
import os
import sys
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules, resolve_name
from typing import Any

from qmaxcal.errors import InputError, suggest


def find(package: str, name: str, attribute: str, option: str, also: Iterable[str] = ()) -> Any:
    """The `attribute` of the module `name` in `package`; `option` is how users choose it."""
    modules = [module.name for module in iter_modules(import_module(package).__path__)]
    if name in modules and hasattr(module := import_module(f"{package}.{name}"), attribute):
        return getattr(module, attribute)
    offered = [m for m in modules if hasattr(import_module(f"{package}.{m}"), attribute)]
    raise InputError(f"There is no {option} called {name}. {suggest(name, [*offered, *also])}")


def locate(name: str, option: str) -> Any:
    """A user's own `module.function`, from Python's path or else the current folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return resolve_name(name)
    except Exception as error:  # importing runs the user's code
        raise InputError(
            f"Cannot import {option}={name}: {type(error).__name__}: {error}. Write it as "
            "module.function, with the module in this folder or on PYTHONPATH."
        ) from None


@cache
def declared_defaults(package: str, group: str) -> dict[str, dict[str, Any]]:
    """The defaults of the class `group` in each module or folder of `package`, from their source.

    Importing a method loads JAX, which --help and Hydra's schema should not wait for.
    """
    declared = {}
    for folder in map(Path, import_module(package).__path__):
        for path in sorted(folder.rglob("*.py")):
            if f"\nclass {group}(" in (source := path.read_text("utf-8")):
                (body,) = (
                    n.body
                    for n in ast.parse(source).body
                    if isinstance(n, ast.ClassDef) and n.name == group
                )
                declared[Path(path.relative_to(folder).parts[0]).stem] = {
                    ast.unparse(field.target): ast.literal_eval(field.value)
                    for field in body
                    if isinstance(field, ast.AnnAssign) and field.value
                }
    return declared
