"""Four qubits whose two edge sites are `edge_ratio` times as noisy as the inner ones."""

import numpy as np

from qmaxcal.problem import Problem
from qmaxcal.settings.base import Positive, Weight
from qmaxcal.systems.exchange import exchange_chain


def build(
    edge_ratio: Weight = 8.0, gamma: Weight = 0.05, kappa: Weight = 0.3, duration: Positive = 3.0
) -> Problem:
    scale = np.array([edge_ratio, 1, 1, edge_ratio])
    return exchange_chain(gamma * scale, kappa * scale, duration, sector=False)
