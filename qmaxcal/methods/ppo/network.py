"""PPO's Gaussian policy and critic."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.methods.ppo.options import Options
from qmaxcal.numerics import matmul

Vectors = dict[str, Array]
OBSERVATION_SIZE = 1


class Network(NamedTuple):
    matrices: dict[str, Array]  # by layer: (inputs, outputs)
    vectors: Vectors  # each layer's bias, and log_std


class Outputs(NamedTuple):
    mean: Array
    log_std: Array
    value: Array
    inputs: Vectors  # what each layer was given


def init_network(options: Options, actions: int, key: Array) -> Network:
    """`tanh` is one trunk shared by both heads; `relu6` gives the critic a trunk of its own."""
    width = options.width
    layers = {"mean": (width, actions, 0.01), "value": (width, 1, 1.0)}
    for trunk in ("actor",) if options.network == "tanh" else ("actor", "critic"):
        layers[f"{trunk}1"] = (OBSERVATION_SIZE, width, 2**0.5)
        layers[f"{trunk}2"] = (width, width, 2**0.5)
    keys = jax.random.split(key, len(layers))
    matrices = {
        name: jax.nn.initializers.orthogonal(gain)(key, (inputs, outputs))
        for (name, (inputs, outputs, gain)), key in zip(layers.items(), keys, strict=True)
    }
    biases = {name: jnp.zeros(matrix.shape[1]) for name, matrix in matrices.items()}
    return Network(matrices, biases | {"log_std": jnp.zeros(actions)})


def evaluate(network: Network) -> Outputs:
    """The observation is zero in every episode, so one pass serves a whole batch."""
    shared = "critic1" not in network.matrices
    inputs = {}
    activation = jnp.tanh if shared else jax.nn.relu6

    def layer(name: str, x: Array) -> Array:
        inputs[name] = x
        return matmul(x, network.matrices[name]) + network.vectors[name]

    def trunk(name: str) -> Array:
        first = activation(layer(f"{name}1", jnp.zeros(OBSERVATION_SIZE)))
        return activation(layer(f"{name}2", first))

    features = trunk("actor")
    value = layer("value", features if shared else trunk("critic"))[0]
    return Outputs(layer("mean", features), network.vectors["log_std"], value, inputs)


def log_probability(mean: Array, log_std: Array, actions: Array) -> Array:
    standard = (actions - mean) * jnp.exp(-log_std)
    return -(standard**2 / 2 + log_std + jnp.log(2 * jnp.pi) / 2).sum(axis=-1)
