"""Penalties on paths and on pulses. Each module with a `PENALTY` is a value of `reg=`."""

from qmaxcal import plugins
from qmaxcal.regularizers.base import Penalty

# These cost next to nothing, so every run computes them, and a weight is never a new compilation.
ALWAYS = ("wiener", "drift_variance", "drift_variance_kl")


def penalty(name: str) -> Penalty:
    return plugins.find(__name__, name, "PENALTY", "reg")
