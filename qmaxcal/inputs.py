"""What every method, penalty and score is given."""

from typing import NamedTuple

from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.settings import Settings


class Inputs(NamedTuple):
    """A problem, its resolved settings, and the pulses that those name."""

    problem: Problem
    settings: Settings
    start: Pulse | None = None
    reference: Pulse | None = None
