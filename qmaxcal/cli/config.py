"""Hydra's side of the options: where the groups are, composing them, and errors in plain words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from qmaxcal.cli.groups import CONF
from qmaxcal.errors import InputError, suggest
from qmaxcal.settings import Settings, method_defaults
from qmaxcal.settings.base import flatten

INTERNAL = ("defaults", "hydra", "paper")
ADDABLE = (
    "wiener",
    "drift_variance",
    "drift_variance_kl",
    "backaction",
    "forbidden",
    "reference",
    "counting",
)


@cache
def register_schema() -> None:
    """The typed settings give Hydra its keys and defaults, so that both are written once."""
    defaults = Settings.defaults()
    defaults["reg"]["also"] = dict.fromkeys(ADDABLE, 0.0)
    store = ConfigStore.instance()
    store.store("schema", {k: v for k, v in defaults.items() if k not in ("system", "method")})
    for name, options in method_defaults().items():
        store.store(name, options, "schema", package="method")


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = (error.missing_cfg_file or "").rpartition("/")
        if not error.options:
            raise InputError(str(error).split("\n\n")[0]) from None
        raise InputError(
            f"There is no {group} called {name}. {suggest(name, error.options)}"
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(_reworded(error)) from None
    except UnicodeDecodeError:
        raise InputError("A Hydra config file is not UTF-8. Save it as plain UTF-8.") from None


def _unknown(name: str) -> str:
    known = {*flatten(Settings.defaults())} | {
        f"method.{name}" for own in method_defaults().values() for name in own
    }
    for path in (CONF / "config.yaml", *CONF.glob("system/*.yaml"), *CONF.glob("logger/*.yaml")):
        options: Any = OmegaConf.to_container(OmegaConf.load(path))
        known |= set(flatten(options, "logger." if path.parent.name == "logger" else ""))
    if name not in known:
        choices = sorted(option for option in known if not option.startswith(INTERNAL))
        return f"There is no option {name}. {suggest(name, choices)}"
    group = name.partition(".")[0]
    remedy = "system=file or system=calibration" if name == "system.path" else f"another {group}"
    return f"{name} is not an option of the chosen {group}. Leave it out, or choose {remedy}."


def _reworded(error: Exception) -> str:
    if found := re.match(r"Could not override '([^']+)'", str(error)):
        return _unknown(found[1])
    if override := getattr(error, "override", None):
        return (
            f"Cannot read `{override}`. Write options as name=value, and put a value with special "
            "characters in two kinds of quotes, as in 'system.path=\"a (1).yaml\"'."
        )
    if str(error).startswith("Ambiguous value"):
        return f"{str(error).splitlines()[0]}. Add -m to sweep, or brackets for a list."
    return "\n".join(str(error).splitlines()[:3])


def compose(overrides: Sequence[str], with_hydra: bool = False) -> DictConfig:
    register_schema()
    running = GlobalHydra.instance().is_initialized()
    context: Any = (
        nullcontext() if running else hydra.initialize_config_dir(str(CONF), version_base="1.3")
    )
    with plain_errors(), context:
        return hydra.compose("config", list(overrides), return_hydra_config=with_hydra)


def plain(config: DictConfig, allow_missing: bool = False) -> dict[str, Any]:
    """The resolved options, as dictionaries and lists."""
    with plain_errors():
        options: Any = OmegaConf.to_container(config, resolve=True)
    for name, value in flatten(options).items():
        if value == "???" and not allow_missing:
            raise InputError(f"{name} is missing. Add {name}=… to the options.")
    # A hard budget takes the place of the paper's fluence penalty, unless that was set by hand.
    if options["train"]["fluence_budget"] and OmegaConf.is_interpolation(
        config.train, "fluence_weight"
    ):
        options["train"]["fluence_weight"] = 0.0
    options["reg"]["also"] = {name: w for name, w in options["reg"]["also"].items() if w != 0}
    return options


def wants_help(arguments: Sequence[str]) -> bool:
    return bool({"-h", "--help"} & set(arguments))
