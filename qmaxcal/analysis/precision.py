"""float64 where a run needs it, and never as a global switch."""

from contextlib import AbstractContextManager

import jax

from qmaxcal.settings import Settings


def training_precision(settings: Settings) -> AbstractContextManager:
    method = settings.method.name
    return jax.enable_x64(
        method == "grape" or (method == "sse" and settings.solver.precision == "float64")
    )


def scoring_precision(settings: Settings) -> AbstractContextManager:
    """For trajectories. The master equation is always in float64."""
    return jax.enable_x64(settings.solver.precision == "float64")
