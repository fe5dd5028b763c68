"""What both back ends are told about a simulation, and what they give back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from qmaxcal.dynamics.trajectories.detectors import Counting, Detector, Diffusive


@dataclass(frozen=True)
class Grid:
    """The static part of a simulation: a change here compiles anew."""

    euler: bool
    steps: int
    duration: float
    channels: int
    dense: bool
    stride: int  # steps between the checkpoints of a gradient; 0 keeps every step
    counting: bool = False
    parts: int = 1  # of a matrix-free step on an accelerator

    @property
    def detector(self) -> Detector:
        return Counting if self.counting else Diffusive

    @property
    def dt(self) -> float:
        return self.duration / self.steps

    @property
    def times(self) -> np.ndarray:
        """Where the pulse is sampled: each step's start for Euler, its midpoint for ExpSplit."""
        return (np.arange(self.steps) + (0.0 if self.euler else 0.5)) * self.dt


class Sums(NamedTuple):
    """All that is kept of each trajectory, which is the last axis."""

    state: Array  # (n, trajectories)
    alpha: Array  # (observables, trajectories): Σ α over the steps
    alpha_squared: Array  # for a counted channel, Σ α log α
    log_likelihood: Array  # (1, trajectories) of a record of counts; else no rows
