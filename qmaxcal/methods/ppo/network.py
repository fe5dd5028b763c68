"""PPO's Gaussian policy and critic."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qmaxcal.methods.ppo.options import Options
from qmaxcal.numerics import matmul

Vectors = dict[str, Array]
OBSERVATION_SIZE = 1

# Of the orthogonal initialisation. The mean's is small, so that the first pulse is near zero.
HIDDEN_GAIN = 2**0.5
MEAN_GAIN = 0.01
VALUE_GAIN = 1.0


class Network(NamedTuple):
    """The parameters of the policy and the critic."""

    matrices: dict[str, Array]  # by layer: (inputs, outputs)
    vectors: Vectors  # each layer's bias, and log_std


class Outputs(NamedTuple):
    """The distribution of actions, and the reward that the critic expects."""

    mean: Array  # (actions,)
    log_std: Array  # (actions,)
    value: Array  # a scalar
    inputs: Vectors  # what each layer was given


class _Layer(NamedTuple):
    inputs: int
    outputs: int
    gain: float


def init_network(options: Options, actions: int, key: Array) -> Network:
    """Return a new network. With `tanh` both heads share a trunk; with `relu6` each has its own."""
    width = options.width
    layers = {"mean": _Layer(width, actions, MEAN_GAIN), "value": _Layer(width, 1, VALUE_GAIN)}
    trunks = ["actor"] if options.network == "tanh" else ["actor", "critic"]
    for trunk in trunks:
        layers[f"{trunk}1"] = _Layer(OBSERVATION_SIZE, width, HIDDEN_GAIN)
        layers[f"{trunk}2"] = _Layer(width, width, HIDDEN_GAIN)
    keys = jax.random.split(key, len(layers))
    matrices = {}
    biases = {}
    for (name, layer), layer_key in zip(layers.items(), keys, strict=True):
        initialise = jax.nn.initializers.orthogonal(layer.gain)
        matrices[name] = initialise(layer_key, (layer.inputs, layer.outputs))
        biases[name] = jnp.zeros(layer.outputs)
    return Network(matrices, biases | {"log_std": jnp.zeros(actions)})


def evaluate(network: Network) -> Outputs:
    """Return the network's outputs. The observation is always zero, so they serve every episode."""
    shared = "critic1" not in network.matrices
    inputs = {}
    activation = jnp.tanh if shared else jax.nn.relu6

    def layer(name: str, x: Array) -> Array:
        inputs[name] = x
        return matmul(x, network.matrices[name]) + network.vectors[name]

    def trunk(name: str) -> Array:
        first = activation(layer(f"{name}1", jnp.zeros(OBSERVATION_SIZE)))
        return activation(layer(f"{name}2", first))

    actor_features = trunk("actor")
    critic_features = actor_features if shared else trunk("critic")
    value = layer("value", critic_features)[0]
    mean = layer("mean", actor_features)
    return Outputs(mean, network.vectors["log_std"], value, inputs)


def log_probability(mean: Array, log_std: Array, actions: Array) -> Array:
    """Return the log density (…,) of actions (…, actions) under independent Gaussians."""
    standard = (actions - mean) * jnp.exp(-log_std)
    return -(standard**2 / 2 + log_std + jnp.log(2 * jnp.pi) / 2).sum(axis=-1)
