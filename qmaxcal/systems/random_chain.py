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

# The ranges that the disorder is drawn from, uniformly.
COUPLINGS = (0.5, 1.5)
FIELDS = (-0.3, 0.3)
RATES = (0.05, 0.15)


def build(
    size: Annotated[int, Field(ge=2, le=20)] = 6, instance: Step = 0, duration: Positive = 1.0
) -> Problem:
    """Return the task to move an excitation to the chain's end. `instance` seeds the disorder."""
    require_memory(
        BYTES_PER_QUBIT_AND_STATE * size * 2**size, f"system.size={size}", "Choose fewer qubits."
    )
    random = np.random.default_rng(instance)
    sites = range(size)
    couplings = random.uniform(*COUPLINGS, size - 1)
    fields = random.uniform(*FIELDS, size)
    gamma = random.uniform(*RATES, size)
    kappa = random.uniform(*RATES, size)
    names = [f"q{site}" for site in sites]
    lower = [on_sites({site: "-"}, size) for site in sites]
    z = [on_sites({site: "Z"}, size) for site in sites]
    hopping = sum(coupling * exchange(site, size) for site, coupling in enumerate(couplings))
    detuning = sum(field * operator for field, operator in zip(fields, z, strict=True))
    controls = {}
    for site in sites:
        controls[f"x{site}"] = on_sites({site: "X"}, size)
        controls[f"y{site}"] = on_sites({site: "Y"}, size)
    return Problem(
        drift=hopping + detuning,
        controls=controls,
        jump_ops=site_noise(names, gamma, kappa, lower, z),
        initial=2 ** (size - 1),  # |10…0⟩
        target=1,  # |0…01⟩
        duration=duration,
        populations={name: excited(site, size) for site, name in enumerate(names)},
    )
