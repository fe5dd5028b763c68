"""The solver and a penalty inside your own JAX loss, with your own pulse and optimiser."""

import jax
import jax.numpy as jnp
import optax

import qmaxcal

problem = qmaxcal.system("stirap")
simulate = qmaxcal.simulator(problem, steps=256, trajectories=64)


def gaussians(parameters: dict, times: jax.Array) -> jax.Array:
    return 40 * jnp.exp(-(((times[:, None] - parameters["centre"]) / parameters["width"]) ** 2))


def loss(parameters: dict, key: jax.Array) -> jax.Array:
    paths = simulate(gaussians(parameters, jnp.asarray(simulate.times)), key)
    return 1 - paths.fidelity.mean() + qmaxcal.wiener_kl(paths.drift)


if __name__ == "__main__":
    parameters = {"centre": jnp.array([1.0, 1.0]), "width": jnp.array([0.4, 0.4])}
    adam = optax.adam(0.01)
    gradient = jax.jit(jax.grad(loss))
    state = adam.init(parameters)
    for key in jax.random.split(jax.random.key(0), 200):
        updates, state = adam.update(gradient(parameters, key), state)
        parameters = optax.apply_updates(parameters, updates)
    times = jnp.linspace(0, problem.duration, 1001)
    pulse = qmaxcal.Sampled.through(times, gaussians(parameters, times))
    print(f"fidelity {qmaxcal.evaluate(problem, pulse).fidelity:.6f}")
    print(f"pump after Stokes by {parameters['centre'][0] - parameters['centre'][1]:.3f}")
