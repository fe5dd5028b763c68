"""What both back ends are told about a simulation, and what they give back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from qmaxcal.dynamics.trajectories.detectors import Counting, Detector, Diffusive


@dataclass(frozen=True)
class Grid:
    """The static part of a simulation: a change here compiles anew."""

    euler: bool  # else ExpSplit
    steps: int
    duration: float
    channels: int
    dense: bool  # whether operators are matrices, or sparse and applied to the states
    stride: int  # steps between the checkpoints of a gradient; 0 keeps every step
    counting: bool = False  # else the detection is diffusive
    parts: int = 1  # of a matrix-free step on an accelerator

    @property
    def detector(self) -> Detector:
        """The detector that every channel has."""
        return Counting if self.counting else Diffusive

    @property
    def dt(self) -> float:
        """The length of one step."""
        return self.duration / self.steps

    @property
    def times(self) -> np.ndarray:
        """The pulse's sampling times (steps,): each step's start for Euler, else its midpoint."""
        offset = 0.0 if self.euler else 0.5
        return (np.arange(self.steps) + offset) * self.dt


class Sums(NamedTuple):
    """The final state and the sums over time that are kept of each trajectory."""

    state: Array  # (n, trajectories)
    alpha: Array  # (observables, trajectories): Σ α over the steps
    alpha_squared: Array  # likewise Σ α²; for a counted channel, Σ α log α
    log_likelihood: Array  # (1, trajectories) of a record of counts; else no rows
