"""A uniform chain of any length, built in its one-excitation sector."""

from typing import Annotated

from pydantic import Field

from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Weight
from qmaxcal.systems.exchange import MAX_SITES, exchange_chain


def build(
    size: Annotated[int, Field(ge=2, le=MAX_SITES)] = 50,
    gamma: Weight = 0.003,
    kappa: Weight = 0.002,
    duration: Positive = 30.0,
) -> Problem:
    return exchange_chain([gamma] * size, [kappa] * size, duration)
