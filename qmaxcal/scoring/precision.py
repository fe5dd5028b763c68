"""float64 where a run needs it, and never as a global switch."""

from contextlib import AbstractContextManager

import jax

from qmaxcal.settings import Settings


def scoring_precision(settings: Settings) -> AbstractContextManager:
    """For trajectories. The master equation is always in float64."""
    return jax.enable_x64(settings.solver.precision == "float64")
