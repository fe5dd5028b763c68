"""An exchange chain on chosen qubits of an IBM device. Times are in µs."""

import logging
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from qmaxcal.errors import InputError
from qmaxcal.formats.calibration import Coherence, Device, read_calibration
from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive
from qmaxcal.systems.exchange import MAX_SITES, exchange_chain, rates_from_coherence

log = logging.getLogger(__name__)


def build(
    path: Path,
    qubits: Annotated[list[int], Field(min_length=2, max_length=MAX_SITES)] | None = None,
    route: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None,
    duration: Positive = 30.0,
) -> Problem:
    """Return the transfer along `qubits`, source first, or along the best chain for a `route`.

    `route` gives only the chain's two ends. `duration` is in µs.
    """
    if (qubits is None) == (route is None):
        raise InputError(
            "Give either system.qubits, the chain as in [14,13,12], or system.route, its two ends."
        )
    device = read_calibration(path.expanduser())
    given = qubits or route or []
    if len(set(given)) < len(given):
        raise InputError(f"{given} names a qubit twice. A chain visits each qubit once.")
    for qubit in given:
        _coherence(device, qubit)  # refuses an unusable qubit before a route is sought
    chain = qubits or quietest_route(device, *given)
    _require_neighbours(device, chain)
    t1, t2 = np.array([_coherence(device, qubit) for qubit in chain]).T
    for qubit in np.array(chain)[t2 > 2 * t1]:
        log.warning(f"Qubit {qubit} has T2 > 2·T1, which is unphysical; its dephasing is set to 0.")
    gamma, kappa = rates_from_coherence(t1, t2)
    return exchange_chain(gamma, kappa, duration, [f"q{qubit}" for qubit in chain])


def _coherence(device: Device, qubit: int) -> Coherence:
    """Return a qubit's T1 and T2, or raise an InputError that says why it cannot be used."""
    unlisted = f"it is not listed, of {min(device.qubits)} to {max(device.qubits)}"
    entry = device.qubits.get(qubit, unlisted)
    if isinstance(entry, str):
        raise InputError(
            f"Qubit {qubit} of {device.path} cannot be used: {entry.rstrip('.')}. Choose other qubits."
        )
    return entry


def _neighbours(device: Device, qubit: int) -> list[int]:
    """Return the qubits that a working coupler joins to this one."""
    pairs = [pair for pair, works in device.couplers.items() if works and qubit in pair]
    return sorted(other for pair in pairs for other in pair if other != qubit)


def _require_neighbours(device: Device, chain: list[int]) -> None:
    """Raise an InputError unless a working coupler joins each qubit of the chain to the next."""
    if not device.couplers:
        log.warning(f"{device.path} lists no couplers, so neighbours cannot be checked.")
        return
    for a, b in pairwise(chain):
        pair = frozenset((a, b))
        if device.couplers.get(pair):
            continue
        fault = "have a dead coupler" if pair in device.couplers else "are not neighbours"
        raise InputError(
            f"Qubits {a} and {b} of {device.path} {fault}; {a} couples to "
            f"{_neighbours(device, a)}. system.route=[{chain[0]},{chain[-1]}] would find a chain."
        )


def _total_rate(times: Coherence) -> float:
    """Return a qubit's γ + κ, per µs."""
    (gamma,), (kappa,) = rates_from_coherence([times.t1], [times.t2])
    return float(gamma + kappa)


def quietest_route(device: Device, source: int, target: int) -> list[int]:
    """Return the chain of working qubits and couplers with the least sum of γ + κ."""
    from scipy.sparse import csgraph, dok_array

    rates = {
        qubit: _total_rate(entry)
        for qubit, entry in device.qubits.items()
        if isinstance(entry, Coherence)
    }
    size = max(rates) + 1
    graph = dok_array((size, size))  # a hop costs the rate of the qubit that it leads to
    for (a, b), works in device.couplers.items():
        if works and a in rates and b in rates:
            graph[a, b] = rates[b]
            graph[b, a] = rates[a]
    _, predecessors = csgraph.dijkstra(graph.tocsr(), indices=source, return_predecessors=True)
    if predecessors[target] < 0:
        raise InputError(
            f"No working couplers lead from qubit {source} to {target} in {device.path}."
        )
    chain = [target]
    while chain[0] != source:
        chain.insert(0, int(predecessors[chain[0]]))
    log.info(f"least noisy route: {' → '.join(map(str, chain))}")
    return chain
