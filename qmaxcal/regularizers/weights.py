"""The weight and warm-up of every term of the loss, and the terms that only see the pulse."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from qmaxcal.pulses.base import Pulse
from qmaxcal.regularizers import ALWAYS
from qmaxcal.settings import Settings

DERIVATIVES = {"fluence": 0, "slope": 1, "curvature": 2}


class Weight(NamedTuple):
    value: float
    warmup: int  # a switch: the weight is zero before this step, and full from it on


def weights_of(settings: Settings) -> dict[str, Weight]:
    train = settings.train
    reg = settings.reg
    paths = dict.fromkeys(ALWAYS, 0.0) | reg.weights()
    smooth = {"slope": train.slope_weight, "curvature": train.curvature_weight}
    return {
        **{name: Weight(weight, reg.warmup) for name, weight in paths.items()},
        "fluence": Weight(train.fluence_weight or 0.0, train.fluence_warmup),
        # Left out at weight zero: in SI units they can overflow float32.
        **{name: Weight(w, train.smoothness_warmup) for name, w in smooth.items() if w},
    }


def pulse_terms(pulse: Pulse, weights: Mapping[str, Weight]) -> dict[str, Array]:
    return {name: pulse.energy(order) for name, order in DERIVATIVES.items() if name in weights}


def weighted(terms: Mapping[str, Array], weights: Mapping[str, Weight], step: Array | int) -> Array:
    active = {name: jnp.where(step >= w.warmup, w.value, 0) for name, w in weights.items()}
    return sum((active[name] * term for name, term in terms.items()), jnp.zeros(()))
