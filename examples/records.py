"""How much of a known KL `estimate_kl` finds from the records alone. Name cases to run only those."""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import qmaxcal

STEPS = 200
COUNT = 20_000
RUNS = Path(__file__).parents[1] / "results/runs"
DT = 1 / STEPS
Case = tuple[np.ndarray, float]  # increments over a duration of 1, and their true KL


def quantum(system: str, run: str = "") -> Case:
    problem = qmaxcal.system(system)
    pulse = RUNS / system / run / "seed0" if run else "free"
    records = qmaxcal.sample_records(problem, pulse, COUNT, solver={"steps": STEPS}, seed=1)
    truth = qmaxcal.compare(
        problem, pulse, None, solver={"steps": STEPS}, scoring={"trajectories": COUNT}, seed=2
    )
    return records.increments, truth.mean


def noise(random: np.random.Generator) -> np.ndarray:
    return random.normal(size=(STEPS, 1, COUNT)) * DT**0.5


def telegraph(size: float, rate: float) -> Case:
    """A drift of ±size that flips at that rate. The truth is from the exact filter."""
    random = np.random.default_rng(1)
    flips = np.cumsum(random.random((STEPS, 1, COUNT)) < rate * DT, axis=0)
    records = noise(random) + size * DT * (-1) ** (flips + random.integers(2, size=COUNT))
    belief = np.zeros((1, COUNT))
    truth = 0.0
    for increment in records:
        truth += np.mean((size * belief) ** 2) * DT / 2
        belief = np.tanh(np.arctanh(belief) + size * increment) * (1 - 2 * rate * DT)
    return records, truth


def ornstein_uhlenbeck(size: float, rate: float) -> Case:
    """A Gaussian drift. The truth is the KL between two Gaussians."""
    times = np.arange(STEPS) * DT
    covariance = np.eye(STEPS) + size**2 * np.exp(-rate * abs(times[:, None] - times)) * DT
    records = np.linalg.cholesky(covariance) @ noise(np.random.default_rng(2))[:, 0]
    return records, (np.trace(covariance) - STEPS - np.linalg.slogdet(covariance)[1]) / 2


CASES: dict[str, Callable[[], Case]] = {
    "noise": lambda: (noise(np.random.default_rng(3)), 0.0),
    "random-sign": partial(telegraph, 1, 0),
    "telegraph": partial(telegraph, 4, 3),
    "ornstein-uhlenbeck": partial(ornstein_uhlenbeck, 2, 5),
    "damping-idle": partial(quantum, "amplitude_damping"),
    "damping-baseline": partial(quantum, "amplitude_damping", "gamma2_none"),
    "damping-wiener": partial(quantum, "amplitude_damping", "gamma2_wiener"),
    "diamond-idle": partial(quantum, "diamond"),
    "diamond-baseline": partial(quantum, "diamond", "none"),
    "diamond-wiener": partial(quantum, "diamond", "wiener5"),
    "diamond-ppo": partial(quantum, "diamond", "ppo"),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        increments, truth = CASES[name]()
        began = time.process_time()
        mean, stderr = qmaxcal.estimate_kl(increments, duration=1)
        seconds = time.process_time() - began
        print(f"{name}: {mean:.4f} ± {stderr:.4f} of {truth:.4f}, in {seconds:.0f} s", flush=True)
