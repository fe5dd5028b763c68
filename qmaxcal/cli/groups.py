"""Where the config groups are, and `train --help`, which answers without loading Hydra."""

import json
from pathlib import Path

from qmaxcal.settings import Settings, method_defaults
from qmaxcal.settings.base import flatten

PACKAGE = Path(__file__).resolve().parents[1]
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
    choices = {
        group: sorted(path.stem for path in (CONF / group).glob("*.yaml")) for group in GROUPS
    }
    options = flatten(Settings.defaults())
    lines = [f"{k}={json.dumps(v)}" for k, v in options.items() if not k.endswith(".name")]
    for name, own in method_defaults().items():
        fields = ((k, default) for k, default in own.items() if k != "name")
        lines += [f"method.{k}={json.dumps(default)}  (method={name})" for k, default in fields]
    return HELP.format(
        groups="\n".join(f"  {group}: {', '.join(names)}" for group, names in choices.items()),
        options="\n".join(f"  {line}" for line in lines),
    )
