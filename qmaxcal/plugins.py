"""Systems, pulses, penalties and methods are found by file name, so a new one needs no registry."""

import ast
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any

from qmaxcal.errors import InputError, suggest


def find(package: str, name: str, attribute: str, option: str, also: Iterable[str] = ()) -> Any:
    """The `attribute` of the module `name` in `package`; `option` is how users choose it."""
    modules = [module.name for module in iter_modules(import_module(package).__path__)]
    if name in modules and hasattr(module := import_module(f"{package}.{name}"), attribute):
        return getattr(module, attribute)
    offered = [m for m in modules if hasattr(import_module(f"{package}.{m}"), attribute)]
    raise InputError(f"There is no {option} called {name}. {suggest(name, [*offered, *also])}")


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
