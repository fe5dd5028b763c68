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

DECAYS = (0.9, 0.999)  # of the first and the second moment
EPSILON = 1e-5
ADAM = optax.scale_by_adam(*DECAYS, eps=EPSILON)
Moments: TypeAlias = optax.ScaleByAdamState


def init_moments(network: Network) -> Moments:
    """Return Adam's state before the first step."""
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
    """Return the network and Adam's state after one step at the learning rate `rate`.

    `inputs` are what each layer was given, and `gradient` is that of `network.vectors`.
    `instructions` names the kernel's build, or is None to do everything in JAX.
    """
    gradient = _clipped(gradient, inputs, max_norm)
    in_kernel = []
    if instructions:
        in_kernel = [name for name, matrix in network.matrices.items() if min(matrix.shape) > 1]

    def jax_part(tree: Network) -> Network:
        matrices = {name: m for name, m in tree.matrices.items() if name not in in_kernel}
        return Network(matrices, tree.vectors)

    outer_products = {name: jnp.outer(x, gradient[name]) for name, x in inputs.items()}
    direction, new_moments = ADAM.update(
        jax_part(Network(outer_products, gradient)),
        Moments(moments.count, jax_part(moments.mu), jax_part(moments.nu)),
    )
    new_network = optax.tree.add_scale(jax_part(network), -rate, direction)
    if not instructions:
        return new_network, new_moments

    constants = _kernel_constants(rate, new_moments.count)
    for name in in_kernel:
        old = (network.matrices[name], moments.mu.matrices[name], moments.nu.matrices[name])
        shapes = [jax.ShapeDtypeStruct(matrix.shape, matrix.dtype) for matrix in old]
        operands = (*old, inputs[name], gradient[name], constants)
        weights, mu, nu = library.call("adam", instructions, shapes, *operands, in_place=len(old))
        new_network.matrices[name] = weights
        new_moments.mu.matrices[name] = mu
        new_moments.nu.matrices[name] = nu
    return new_network, new_moments


def _clipped(gradient: Vectors, inputs: Vectors, max_norm: float) -> Vectors:
    """Return the vectors' gradient, scaled so that the whole network's has at most this norm."""
    # A layer's bias has the gradient g and its matrix x gᵀ: together (1 + |x|²) |g|².
    factors = {name: 1 + (x**2).sum() for name, x in inputs.items()}
    norm = jnp.sqrt(sum(factors.get(name, 1) * (g**2).sum() for name, g in gradient.items()))
    return optax.tree.scale(max_norm / jnp.maximum(norm, max_norm), gradient)


def _kernel_constants(rate: Array, count: Array) -> Array:
    """Return the fields of AdamStep in adam.h, for the step with this number, counted from 1."""
    decay1, decay2 = DECAYS
    correction1 = 1 - decay1**count
    correction2 = 1 - decay2**count
    return jnp.array([decay1, decay2, EPSILON, rate, correction1, correction2])
