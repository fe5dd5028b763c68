"""Chains that pass one excitation from the first site to the last, by tunable exchange."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qmaxcal.hilbert.arrays import Matrix
from qmaxcal.hilbert.operators import coupling, exchange, excited, on_sites, transition
from qmaxcal.problem import Problem

MAX_SITES = 156  # the qubits of ibm_kingston
Rates = Sequence[float] | np.ndarray


def rates_from_coherence(t1: Rates, t2: Rates) -> tuple[np.ndarray, np.ndarray]:
    """Return the decay rates γ = 1/T1 and the dephasing rates κ = ½ max(0, 1/T2 − 1/(2 T1))."""
    gamma = 1 / np.asarray(t1)
    kappa = np.maximum(0, 1 / np.asarray(t2) - gamma / 2) / 2
    return gamma, kappa


def site_noise(
    names: Sequence[str], gamma: Rates, kappa: Rates, lower: list[Matrix], z: list[Matrix]
) -> dict[str, Matrix]:
    """Return the jump operators by name: √γ σ₋ on every site, then √κ σz on every site."""
    jumps = {}
    for name, rate, operator in zip(names, gamma, lower, strict=True):
        jumps[f"decay_{name}"] = rate**0.5 * operator
    for name, rate, operator in zip(names, kappa, z, strict=True):
        jumps[f"dephasing_{name}"] = rate**0.5 * operator
    return jumps


def exchange_chain(
    gamma: Rates, kappa: Rates, duration: float, names: Sequence[str] = (), sector: bool = True
) -> Problem:
    """Return a chain with a control ½(XX + YY) on each bond, decay rates γ and dephasing rates κ.

    With `sector`, the basis is the vacuum and the N one-excitation states, which the dynamics
    never leave. Without, it is all 2ᴺ states.
    """
    count = len(gamma)
    sites = range(count)
    names = names or [f"q{site}" for site in sites]
    if sector:
        # Last site first, as in the full space: both forms then reduce to the same matrices.
        size = count + 1
        excited_level = [count - site for site in sites]
        occupied = [np.eye(size)[index] for index in excited_level]
        bonds = [
            2 * coupling(excited_level[site], excited_level[site + 1], size) for site in sites[:-1]
        ]
        lower = [transition(0, index, size) for index in excited_level]
    else:
        excited_level = [2 ** (count - 1 - site) for site in sites]
        occupied = [excited(site, count) for site in sites]
        bonds = [exchange(site, count) / 2 for site in sites[:-1]]
        lower = [on_sites({site: "-"}, count) for site in sites]
    z = [sparse.diags_array(1.0 - 2 * row) for row in occupied]
    return Problem(
        controls={f"{names[i]}_{names[i + 1]}": bond for i, bond in enumerate(bonds)},
        jump_ops=site_noise(names, gamma, kappa, lower, z),
        initial=excited_level[0],
        target=excited_level[-1],
        duration=duration,
        levels=["vacuum", *reversed(names)] if sector else None,
        populations=dict(zip(names, occupied, strict=True)),
    )
