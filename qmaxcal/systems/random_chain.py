"""A disordered XX + YY chain, driven on every site, so that all 2ᴺ states take part."""

from typing import Annotated

import numpy as np
from pydantic import Field

from qmaxcal.hilbert.operators import exchange, excited, on_sites
from qmaxcal.machine import require_memory
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Step
from qmaxcal.systems.exchange import site_noise

BYTES_PER_QUBIT_AND_STATE = 1200  # the peak while the solver's tables are packed


def build(
    size: Annotated[int, Field(ge=2, le=20)] = 6, instance: Step = 0, duration: Positive = 1.0
) -> Problem:
    """`instance` seeds the couplings and rates. The task is to move the excitation to the end."""
    require_memory(
        BYTES_PER_QUBIT_AND_STATE * size * 2**size, f"system.size={size}", "Choose fewer qubits."
    )
    random = np.random.default_rng(instance)
    sites = range(size)
    couplings = random.uniform(0.5, 1.5, size - 1)
    fields = random.uniform(-0.3, 0.3, size)
    gamma, kappa = random.uniform(0.05, 0.15, (2, size))
    names = [f"q{site}" for site in sites]
    lower, z = ([on_sites({site: symbol}, size) for site in sites] for symbol in "-Z")
    return Problem(
        drift=sum(j * exchange(site, size) for site, j in enumerate(couplings))
        + sum(h * operator for h, operator in zip(fields, z, strict=True)),
        controls={f"{a.lower()}{site}": on_sites({site: a}, size) for site in sites for a in "XY"},
        jump_ops=site_noise(names, gamma, kappa, lower, z),
        initial=2 ** (size - 1),
        target=1,
        duration=duration,
        populations={name: excited(site, size) for site, name in enumerate(names)},
    )
