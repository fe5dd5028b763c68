"""Adam with a clipped gradient, for a network that sees one input.

There, a matrix's gradient is the outer product of its layer's input and its bias's gradient. The
matrices are most of PPO's cost, so the kernel updates them without ever storing that product.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import optax
from jax import Array

from qmaxcal.dynamics.native import library
from qmaxcal.methods.ppo.network import Network, Vectors

DECAYS = (0.9, 0.999)
EPSILON = 1e-5
ADAM = optax.scale_by_adam(*DECAYS, eps=EPSILON)
Moments: TypeAlias = optax.ScaleByAdamState


def init_moments(network: Network) -> Moments:
    return ADAM.init(network)


def adam_step(
    network: Network,
    moments: Moments,
    inputs: Vectors,
    gradient: Vectors,
    rate: Array,
    max_norm: float,
    instructions: str | None,
) -> tuple[Network, Moments]:
    """`gradient` is that of `network.vectors`; `instructions` is the kernel's build, or None."""
    gains = {name: 1 + (x**2).sum() for name, x in inputs.items()}
    norm = jnp.sqrt(sum(gains.get(name, 1) * (g**2).sum() for name, g in gradient.items()))
    gradient = optax.tree.scale(max_norm / jnp.maximum(norm, max_norm), gradient)
    native = [name for name, w in network.matrices.items() if instructions and min(w.shape) > 1]

    def rest(tree: Network) -> Network:
        return tree._replace(matrices={k: v for k, v in tree.matrices.items() if k not in native})

    outer = Network({name: jnp.outer(x, gradient[name]) for name, x in inputs.items()}, gradient)
    old = (network, moments.mu, moments.nu)
    direction, moments = ADAM.update(rest(outer), Moments(moments.count, *map(rest, old[1:])))
    new = (optax.tree.add_scale(rest(network), -rate, direction), moments.mu, moments.nu)
    step = jnp.array([*DECAYS, EPSILON, rate, *(1 - decay**moments.count for decay in DECAYS)])
    for name in native:
        assert instructions
        matrices = [tree.matrices[name] for tree in old]
        shapes = [jax.ShapeDtypeStruct(matrix.shape, matrix.dtype) for matrix in matrices]
        operands = (*matrices, inputs[name], gradient[name], step)
        updated = library.call("adam", instructions, shapes, *operands, in_place=3)
        for tree, matrix in zip(new, updated, strict=True):
            tree.matrices[name] = matrix
    return new[0], moments
