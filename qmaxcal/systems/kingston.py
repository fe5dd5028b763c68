"""Qubits 14 to 9 of ibm_kingston, as calibrated on 3 May 2026. Times are in µs."""

from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive
from qmaxcal.systems.exchange import exchange_chain, rates_from_coherence

QUBITS = ("q14", "q13", "q12", "q11", "q10", "q9")
T1 = (147.497, 402.850, 355.054, 402.659, 346.472, 137.849)
T2 = (191.161, 351.986, 272.768, 93.323, 16.982, 61.777)


def build(duration: Positive = 30.0) -> Problem:
    return exchange_chain(*rates_from_coherence(T1, T2), duration, QUBITS, sector=False)
