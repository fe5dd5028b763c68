"""Wiener increments from a counter: Threefry-2x32-20, then Box-Muller.

An increment depends only on the key, the trajectory, the step and the channel. So both back
ends, any batching and any number of devices see the same noise, and adjoints can draw it again.
"""

from collections.abc import Callable
from math import ceil

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

# Threefry's own constants. Its 20 rounds come in groups of 4, each followed by a key injection.
ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)
KEY_PARITY = 0x1BD11BDA
GROUPS = 5

MANTISSA_BITS = 23  # of float32
TAYLOR_ORDER = 12  # gives sine and cosine to float32 precision, from −π/2 to π/2

Shape = tuple[int, int, int]  # steps, channels, trajectories


def seed_of(key: Array, first_trajectory: ArrayLike = 0) -> Array:
    """Return a seed of three 32-bit words: a JAX key's two, and the first trajectory's number."""
    first = jnp.asarray(first_trajectory).astype(jnp.uint32)
    return jnp.concatenate([jax.random.key_data(key)[:2], first[None]])


def threefry(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Return two arrays of random 32-bit words, for the counters (a, b) and a key of two words."""
    # Unrolled, so that XLA fuses it; JAX's own lowers to a loop on CPUs.
    schedule = (key[0], key[1], key[0] ^ key[1] ^ jnp.uint32(KEY_PARITY))
    a = a + schedule[0]
    b = b + schedule[1]
    for group in range(1, GROUPS + 1):
        rotations = ROTATIONS[:4] if group % 2 == 1 else ROTATIONS[4:]
        for rotation in rotations:
            a = a + b
            b = ((b << rotation) | (b >> (32 - rotation))) ^ a
        a = a + schedule[group % 3]
        b = b + schedule[(group + 1) % 3] + group
    return a, b


def _uniform(bits: Array, dtype: DTypeLike) -> Array:
    """Return the top bits of each word as a number strictly between 0 and 1."""
    top = (bits >> (32 - MANTISSA_BITS)).astype(jnp.int32)
    return (top.astype(dtype) + 0.5) / 2**MANTISSA_BITS


def _uniform_pair(a: Array, b: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    return _uniform(a, dtype), _uniform(b, dtype)


def _box_muller(a: Array, b: Array, dtype: DTypeLike) -> tuple[Array, Array]:
    """Return two independent standard normal numbers for each two random words."""
    first, second = _uniform_pair(a, b, dtype)
    radius = jnp.sqrt(-2 * jnp.log(first))
    angle = (second - 0.5) * jnp.pi
    # Taylor series, since XLA does not vectorise sin and cos on CPUs.
    sinc = jnp.ones_like(angle)  # sin(angle) / angle
    cosine = sinc
    for k in range(TAYLOR_ORDER, 0, -2):
        sinc = 1 - sinc * (angle**2 * (1 / (k * (k + 1))))
        cosine = 1 - cosine * (angle**2 * (1 / (k * (k - 1))))
    # The angle covers half of the circle, and the lowest bit of b picks the half.
    return radius * jnp.where(b & 1, -cosine, cosine), radius * sinc * angle


def _drawn(
    convert: Callable[[Array, Array, DTypeLike], tuple[Array, Array]],
    seed: Array,
    start: ArrayLike,
    shape: Shape,
    dtype: DTypeLike,
) -> Array:
    """Return the numbers that `convert` makes of random words. A counter serves two steps."""
    steps, channels, trajectories = shape
    starts_a_pair = isinstance(start, int) and start % 2 == 0
    # A start that is odd, or not known until the program runs, needs the step before it too.
    drawn_steps = steps if starts_a_pair else steps + 1
    pairs = ceil(drawn_steps / 2)
    start = jnp.asarray(start)
    counters = (start // 2 * channels + jnp.arange(pairs * channels)).astype(jnp.uint32)
    first_trajectory = seed[2]
    numbers = first_trajectory + jnp.arange(trajectories, dtype=jnp.uint32)
    a, b = threefry(seed, numbers, counters.reshape(pairs, channels, 1))
    values = jnp.stack(convert(a, b, dtype), axis=1).reshape(2 * pairs, channels, trajectories)
    if starts_a_pair:
        return values[:steps]
    return jax.lax.dynamic_slice_in_dim(values, start % 2, steps)


def normals(seed: Array, start: ArrayLike, shape: Shape, dtype: DTypeLike = jnp.float32) -> Array:
    """Return standard normal numbers (steps, channels, trajectories), from the step `start` on."""
    return _drawn(_box_muller, seed, start, shape, dtype)


def uniforms(seed: Array, start: ArrayLike, shape: Shape, dtype: DTypeLike = jnp.float32) -> Array:
    """Return numbers between 0 and 1 (steps, channels, trajectories), from the step `start` on."""
    return _drawn(_uniform_pair, seed, start, shape, dtype)
