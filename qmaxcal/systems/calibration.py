"""An exchange chain on chosen qubits of an IBM device. Times are in µs."""

import logging
from itertools import pairwise
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from qmaxcal.errors import InputError
from qmaxcal.formats.calibration import Device, read_calibration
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
    """`qubits` is the whole chain, source first; `route` only its two ends."""
    if (qubits is None) == (route is None):
        raise InputError(
            "Give either system.qubits, the chain as in [14,13,12], or system.route, its two ends."
        )
    device = read_calibration(path.expanduser())
    given = qubits or route or []
    if len(set(given)) < len(given):
        raise InputError(f"{given} names a qubit twice. A chain visits each qubit once.")
    for qubit in given:
        _coherence(device, qubit)
    chain = qubits or quietest_route(device, *given)
    _require_neighbours(device, chain)
    t1, t2 = np.array([_coherence(device, qubit) for qubit in chain]).T
    for qubit in np.array(chain)[t2 > 2 * t1]:
        log.warning(f"Qubit {qubit} has T2 > 2·T1, which is unphysical; its dephasing is set to 0.")
    return exchange_chain(*rates_from_coherence(t1, t2), duration, [f"q{q}" for q in chain])


def _coherence(device: Device, qubit: int) -> tuple[float, float]:
    listed = f"it is not listed, of {min(device.qubits)} to {max(device.qubits)}"
    if isinstance(times := device.qubits.get(qubit, listed), str):
        raise InputError(
            f"Qubit {qubit} of {device.path} cannot be used: {times.rstrip('.')}. Choose other qubits."
        )
    return times


def _require_neighbours(device: Device, chain: list[int]) -> None:
    if not device.couplers:
        return log.warning(f"{device.path} lists no couplers, so neighbours cannot be checked.")
    for a, b in pairwise(chain):
        if not (works := device.couplers.get(frozenset((a, b)))):
            near = sorted(
                q for pair, ok in device.couplers.items() if ok and a in pair for q in pair - {a}
            )
            fault = "are not neighbours" if works is None else "have a dead coupler"
            raise InputError(
                f"Qubits {a} and {b} of {device.path} {fault}; {a} couples to {near}. "
                f"system.route=[{chain[0]},{chain[-1]}] would find a chain."
            )


def quietest_route(device: Device, source: int, target: int) -> list[int]:
    """The chain of working qubits and couplers with the least sum of γ + κ."""
    from scipy.sparse import csgraph, dok_array

    usable = {q: times for q, times in device.qubits.items() if not isinstance(times, str)}
    noise = {q: float(sum(rates_from_coherence([a], [b]))[0]) for q, (a, b) in usable.items()}  # type: ignore[index]
    graph = dok_array((max(usable) + 1,) * 2)
    for (a, b), works in device.couplers.items():
        if works and a in usable and b in usable:
            graph[a, b] = noise[b]
            graph[b, a] = noise[a]
    _, before = csgraph.dijkstra(graph.tocsr(), indices=source, return_predecessors=True)
    if before[target] < 0:
        raise InputError(
            f"No working couplers lead from qubit {source} to {target} in {device.path}."
        )
    chain = [target]
    while chain[0] != source:
        chain.insert(0, int(before[chain[0]]))
    log.info(f"least noisy route: {' → '.join(map(str, chain))}")
    return chain
