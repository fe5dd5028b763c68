"""Wiener increments from a counter: Threefry-2x32-20, then Box-Muller.

An increment depends only on the key, the trajectory, the step and the channel. So both back
ends, any batching and any number of devices see the same noise, and adjoints can draw it again.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


def seed_of(key: Array, first_trajectory: ArrayLike = 0) -> Array:
    """Three words: a JAX key's two, and the number of the first trajectory."""
    first = jnp.asarray(first_trajectory).astype(jnp.uint32)
    return jnp.concatenate([jax.random.key_data(key)[:2], first[None]])


def threefry(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    # Unrolled, so that XLA fuses it; JAX's own lowers to a loop on CPUs.
    schedule = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(0x1BD11BDA))
    a = a + schedule[0]
    b = b + schedule[1]
    for group in range(1, 6):
        for turn in ROTATIONS[:4] if group % 2 else ROTATIONS[4:]:
            a = a + b
            b = ((b << turn) | (b >> (32 - turn))) ^ a
        a = a + schedule[group % 3]
        b = b + schedule[(group + 1) % 3] + group
    return a, b


def _uniform(a: Array, b: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    first, second = (((bits >> 9).astype(jnp.int32).astype(dtype) + 0.5) / 2**23 for bits in (a, b))
    return first, second


def _box_muller(a: Array, b: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    first, second = _uniform(a, b, dtype)
    radius = jnp.sqrt(-2 * jnp.log(first))
    angle = (second - 0.5) * jnp.pi
    sine = cosine = jnp.ones_like(angle)
    for k in range(12, 0, -2):  # Taylor series: XLA does not vectorise sin and cos on CPUs
        sine = 1 - sine * (angle**2 * (1 / (k * (k + 1))))
        cosine = 1 - cosine * (angle**2 * (1 / (k * (k - 1))))
    return radius * jnp.where(b & 1, -cosine, cosine), radius * sine * angle


def _drawn(
    convert: Callable[[Array, Array, DTypeLike], tuple[Array, Array]],
    seed: Array,
    start: ArrayLike,
    shape: tuple[int, int, int],
    dtype: DTypeLike = jnp.float32,
) -> Array:
    """Numbers of shape (steps, channels, trajectories), from the step `start` on."""
    steps, channels, trajectories = shape
    aligned = isinstance(start, int) and start % 2 == 0
    start = jnp.asarray(start)
    pairs = (steps + (1 if aligned else 2)) // 2
    counter = (start // 2 * channels + jnp.arange(pairs * channels)).astype(jnp.uint32)
    lanes = seed[2] + jnp.arange(trajectories, dtype=jnp.uint32)
    bits = threefry(seed, lanes, counter.reshape(pairs, channels, 1))
    both = jnp.stack(convert(*bits, dtype), axis=1).reshape(2 * pairs, channels, trajectories)
    return both[:steps] if aligned else jax.lax.dynamic_slice_in_dim(both, start % 2, steps)


normals = partial(_drawn, _box_muller)
uniforms = partial(_drawn, _uniform)
