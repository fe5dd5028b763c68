"""PPO's Gaussian policy and critic."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.dynamics.operators import matmul
from qmaxcal.settings import PPO

Network = dict[str, Any]
Layer = tuple[Array, Array]
OBSERVATION_SIZE = 1


def init_network(options: PPO, actions: int, key: Array) -> Network:
    """`tanh` is one trunk shared by both heads; `relu6` gives the critic a trunk of its own."""
    keys, width = iter(jax.random.split(key, 6)), options.width

    def layer(inputs: int, outputs: int, gain: float) -> Layer:
        weights = jax.nn.initializers.orthogonal(gain)(next(keys), (inputs, outputs))
        return weights, jnp.zeros(outputs)

    def trunk() -> list[Layer]:
        return [layer(OBSERVATION_SIZE, width, 2**0.5), layer(width, width, 2**0.5)]

    return {
        "trunks": [trunk() for _ in range(1 if options.network == "tanh" else 2)],
        "mean": layer(width, actions, 0.01),
        "value": layer(width, 1, 1.0),
        "log_std": jnp.zeros(actions),
    }


def evaluate(network: Network) -> tuple[Array, Array, Array]:
    """The action's mean and log σ, and the value. The observation is zero in every episode."""
    activation: Callable = jnp.tanh if len(network["trunks"]) == 1 else jax.nn.relu6
    features = []
    for trunk in network["trunks"]:
        x = jnp.zeros(OBSERVATION_SIZE)
        for layer in trunk:
            x = activation(_affine(layer, x))
        features.append(x)
    value = _affine(network["value"], features[-1])[0]
    return _affine(network["mean"], features[0]), network["log_std"], value


def _affine(layer: Layer, x: Array) -> Array:
    return matmul(x, layer[0]) + layer[1]


def log_probability(mean: Array, log_std: Array, actions: Array) -> Array:
    standard = (actions - mean) * jnp.exp(-log_std)
    return -(standard**2 / 2 + log_std + jnp.log(2 * jnp.pi) / 2).sum(axis=-1)
