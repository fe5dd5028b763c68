"""Many optimiser steps in one compiled call."""

from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.methods.base import Metrics


def repeat(
    step: Callable[[Any, Array], tuple[Any, Metrics]],
    state: Any,
    start: Array,
    stop: Array,
    names: Iterable[str],
) -> tuple[Any, Metrics]:
    """The bounds are traced, so a run gives the same bits however it is cut into blocks."""
    blank = {name: jnp.zeros(()) for name in names}
    return jax.lax.fori_loop(
        start, stop, lambda index, carry: step(carry[0], index), (state, blank)
    )
