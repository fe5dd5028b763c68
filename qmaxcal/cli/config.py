"""Hydra's side of the options: where the groups are, composing them, and errors in plain words."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_automatic_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from qmaxcal import plugins
from qmaxcal.cli.groups import CONF
from qmaxcal.cli.words import OWN, Source, split
from qmaxcal.errors import InputError, suggest
from qmaxcal.settings import Regularizer, Settings, method_defaults
from qmaxcal.settings.base import flatten

INTERNAL = ("defaults", "hydra", "paper")  # keys that are never suggested to users
MISSING = "???"  # Hydra's mark for a value that must be given
ERROR_LINES = 3  # of a message of Hydra's that has no wording of ours
ADDABLE = (  # the penalties that `reg.also` offers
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
    """Give Hydra the keys and defaults of the typed settings, so that both are written once."""
    defaults = Settings.defaults()
    defaults["reg"]["also"] = dict.fromkeys(ADDABLE, 0.0)
    store = ConfigStore.instance()
    store.store("schema", {k: v for k, v in defaults.items() if k not in ("system", "method")})
    for name, options in method_defaults().items():
        store.store(name, options, "schema", package="method")
    for group in ("system", "reg"):
        store.store(OWN, {"_target_": MISSING}, group)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf into InputErrors that say what to do."""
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


def _all_options() -> set[str]:
    """Return the dotted name of every option, of whichever system, method or logger."""
    known = set(flatten(Settings.defaults()))
    for defaults in method_defaults().values():
        known.update(f"method.{name}" for name in defaults)
    for path in (CONF / "config.yaml", *CONF.glob("system/*.yaml"), *CONF.glob("logger/*.yaml")):
        options: Any = OmegaConf.to_container(OmegaConf.load(path))
        prefix = "logger." if path.parent.name == "logger" else ""
        known.update(flatten(options, prefix))
    return known


def _no_such_option(name: str) -> str:
    """Return the message for an option that the composed config does not have."""
    known = _all_options()
    if name not in known:
        choices = sorted(option for option in known if not option.startswith(INTERNAL))
        return f"There is no option {name}. {suggest(name, choices)}"
    group = name.partition(".")[0]
    remedy = "system=file or system=calibration" if name == "system.path" else f"another {group}"
    return f"{name} is not an option of the chosen {group}. Leave it out, or choose {remedy}."


def _reworded(error: Exception) -> str:
    """Return our message for an error of Hydra or OmegaConf."""
    message = str(error)
    unknown = re.match(r"Could not override '(?P<option>[^']+)'", message)
    if unknown:
        return _no_such_option(unknown["option"])
    override = getattr(error, "override", None)
    if override:
        return (
            f"Cannot read `{override}`. Write options as name=value, and put a value with special "
            "characters in two kinds of quotes, as in 'system.path=\"a (1).yaml\"'."
        )
    if message.startswith("Ambiguous value"):
        return f"{message.splitlines()[0]}. Add -m to sweep, or brackets for a list."
    return "\n".join(message.splitlines()[:ERROR_LINES])


@contextmanager
def session(source: Source) -> Iterator[Hydra]:
    """Yield the running Hydra, or else one with the search path that `hydra.main` would give it."""
    register_schema()
    running = GlobalHydra.instance()
    with plain_errors():
        if running.hydra:
            yield running.hydra
            return
        hydra.version.setbase("1.3")
        places = create_automatic_config_search_path(__file__, None, source.path or str(CONF))
        if source.folder:
            if not Path(source.folder).is_dir():
                raise InputError(f"--config-dir {source.folder} is not a folder.")
            folder = f"file://{Path(source.folder).absolute()}"
            places.prepend("command-line", folder, SearchPathQuery(provider="schema"))
        try:
            yield Hydra.create_main_hydra2("qmaxcal", places)
        finally:
            running.clear()


def compose(words: Sequence[str], with_hydra: bool = False) -> DictConfig:
    """Return the config for these words, which are overrides and Hydra's --config-… flags."""
    source, overrides = split(words)
    with session(source):
        return hydra.compose(source.name, overrides, return_hydra_config=with_hydra)


@contextmanager
def resolving(config: DictConfig) -> Iterator[None]:
    """Let `${hydra:…}` work outside Hydra's own jobs."""
    holder = HydraConfig.instance()
    before = holder.cfg
    with plain_errors():
        if "${hydra:" in str(config):
            holder.set_config(config)
        try:
            yield
        finally:
            holder.cfg = before


def instantiate(options: Mapping[str, Any]) -> Any:
    """Call the `_target_` of a user's own system, and return what it gives."""
    target = str(options["_target_"])
    plugins.locate(target, "system._target_")  # for its clearer error
    try:
        return hydra.utils.instantiate(options, _convert_="all")
    except HydraException as error:
        cause = error.__cause__ or error
        if isinstance(cause, InputError):
            raise cause from None
        first = str(cause).partition("\n")[0]
        raise InputError(
            f"system._target_={target} raised {type(cause).__name__}: {first}"
        ) from None


def _name_targets(options: dict[str, Any]) -> None:
    """Name a user's own system and penalty after their `_target_`, in place.

    The penalty's further keys become its arguments.
    """
    system = options["system"]
    if "_target_" in system:
        system.setdefault("name", str(system["_target_"]).rpartition(".")[2])
    reg = options["reg"]
    if "_target_" in reg:
        reg["name"] = str(reg.pop("_target_"))
        reg.pop("_partial_", None)
        further = [key for key in reg if key not in Regularizer.model_fields]
        reg["arguments"] |= {key: reg.pop(key) for key in further}


def _resolved(config: DictConfig) -> dict[str, Any]:
    """Return everything but Hydra's own node, with interpolations filled in."""
    options: dict[Any, Any] = {}
    with plain_errors():
        for name, value in config.items_ex(keys=[key for key in config if key != "hydra"]):
            if OmegaConf.is_config(value):
                options[name] = OmegaConf.to_container(value, resolve=True)
            else:
                options[name] = value
    return options


def plain(config: DictConfig, allow_missing: bool = False) -> dict[str, Any]:
    """Return the resolved options, as dictionaries and lists."""
    options = _resolved(config)
    system = options.get("system")
    if not isinstance(system, dict) or ("name" not in system and "_target_" not in system):
        raise InputError("The system's config needs a `name`, such as file, or a `_target_`.")
    missing = [name for name, value in flatten(options).items() if value == MISSING]
    if missing and not allow_missing:
        raise InputError(f"{missing[0]} is missing. Add {missing[0]}=… to the options.")
    # A hard budget takes the place of the paper's fluence penalty, unless that was set by hand.
    train = options["train"]
    if train["fluence_budget"] and OmegaConf.is_interpolation(config.train, "fluence_weight"):
        train["fluence_weight"] = 0.0
    reg = options["reg"]
    reg["also"] = {name: weight for name, weight in reg["also"].items() if weight != 0}
    _name_targets(options)
    return options


def wants_help(arguments: Sequence[str]) -> bool:
    """Return whether a command's words ask for its help."""
    return "-h" in arguments or "--help" in arguments
