"""Where the config groups are, and `train --help`, which answers without loading Hydra."""

import json
from pathlib import Path

from qmaxcal.settings import Settings, method_defaults
from qmaxcal.settings.base import flatten

PACKAGE = Path(__file__).resolve().parents[1]
# An installed package holds conf/; in a checkout it lies beside the package.
CONF = PACKAGE / "conf" if (PACKAGE / "conf").is_dir() else PACKAGE.parent / "conf"
GROUPS = ("system", "reg", "method", "pulse", "solver", "seeds", "logger")
HELP = """usage: qmaxcal train [-m] OPTION=VALUE …, as in: qmaxcal train system=diamond reg=wiener

Choose one from each group:
{groups}

Then change any of these. A benchmark brings the paper's values, and null is worked out from the
problem; add --cfg job --resolve to see a system's own options and values.
{options}
  reg.also.PENALTY=0
  out=null
  overwrite=false
  picture=true
  distributed=false
  cells_per_batch=null

With -m, lists such as seed=0,1,2 make a sweep. system._target_ and reg._target_ name functions of
your own. --hydra-help shows Hydra's own flags."""


def train_help() -> str:
    """Return the text of `qmaxcal train --help`."""
    return HELP.format(groups="\n".join(_group_lines()), options="\n".join(_option_lines()))


def _group_lines() -> list[str]:
    """Return a line for each config group, with its choices."""
    lines = []
    for group in GROUPS:
        choices = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
        lines.append(f"  {group}: {', '.join(choices)}")
    return lines


def _option_lines() -> list[str]:
    """Return a line for each option, with its default. Names are chosen by group instead."""
    lines = []
    for option, default in flatten(Settings.defaults()).items():
        if not option.endswith(".name"):
            lines.append(f"  {option}={json.dumps(default)}")
    for method, defaults in method_defaults().items():
        for option, default in defaults.items():
            if option != "name":
                lines.append(f"  method.{option}={json.dumps(default)}  (method={method})")
    return lines
