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
    """Return the `attribute` of the module `name` in `package`.

    If there is none, the error calls it an `option`, and offers the other modules and `also`.
    """

    def has_attribute(module: str) -> bool:
        return hasattr(import_module(f"{package}.{module}"), attribute)

    modules = [module.name for module in iter_modules(import_module(package).__path__)]
    if name in modules and has_attribute(name):
        return getattr(import_module(f"{package}.{name}"), attribute)
    offered = [module for module in modules if has_attribute(module)]
    raise InputError(f"There is no {option} called {name}. {suggest(name, [*offered, *also])}")


def locate(name: str, option: str) -> Any:
    """Return a user's own `module.function`, from Python's path or else the current folder."""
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
    """Return the defaults of the class `group` in each module or folder of `package`, by its name.

    They are read from the source: importing a method loads JAX, which --help and Hydra's schema
    should not wait for.
    """
    declared = {}
    for folder in map(Path, import_module(package).__path__):
        for path in sorted(folder.rglob("*.py")):
            source = path.read_text("utf-8")
            if f"\nclass {group}(" in source:
                module_or_folder = path.relative_to(folder).parts[0].removesuffix(".py")
                declared[module_or_folder] = _class_defaults(source, group)
    return declared


def _class_defaults(source: str, name: str) -> dict[str, Any]:
    """Return the defaults of a top-level class's annotated fields, which must be literals."""
    classes = {node.name: node for node in ast.parse(source).body if isinstance(node, ast.ClassDef)}
    return {
        ast.unparse(statement.target): ast.literal_eval(statement.value)
        for statement in classes[name].body
        if isinstance(statement, ast.AnnAssign) and statement.value
    }
