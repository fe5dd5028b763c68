"""What a path penalty is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from jax import Array

from qmaxcal.dynamics.trajectories.sse import Paths
from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.inputs import Inputs

CHANNEL = 0


class Rollout(NamedTuple):
    """One batch of trajectories, with what made them and what the penalty's `prepare` gave."""

    paths: Paths
    amplitudes: Any = None
    key: Any = None
    prepared: Any = None


@dataclass(frozen=True)
class Penalty:
    value: Callable[[Rollout], Array]
    probes: Callable[[Inputs], list[Matrix]] | None = None  # seen as paths.probes[its name]
    prepare: Callable[[Inputs], Any] | None = None  # any pytree
