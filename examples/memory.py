"""One gate, designed with and without knowing that its noise has memory. Times are in µs."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import qmaxcal

real = qmaxcal.system("file", path=Path(__file__).with_name("fluctuator.yaml"))
z = np.diag([1, -1])
channels = dict(real.stated.jump_ops)


def forgetful() -> qmaxcal.Problem:
    """With plain dephasing for the defect, at the rate that costs an idle qubit as much coherence."""
    idle = qmaxcal.evaluate(real.replace(gate=np.eye(2)), "free").fidelity
    rate = -np.log(3 * idle - 2) / (2 * real.duration)
    return real.replace(memory={}, jump_ops=channels | {"dephasing": rate**0.5 * z})


def draw(results: dict[str, qmaxcal.Result], path: str) -> None:
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    times = np.linspace(0, real.duration, 1001)
    for axes, (name, result) in zip(
        figure.subplots(1, 3, sharey=True), results.items(), strict=True
    ):
        axes.plot(times, result.pulse(times) / (2 * np.pi), label=["Re Ω", "Im Ω"])
        axes.set(title=f"designed {name}\nF = {result.fidelity:.4f}", xlabel="time (µs)")
    figure.axes[0].set_ylabel("Ω/2π (MHz)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    models = {
        "without the defect": real.replace(memory={}),
        "for dephasing": forgetful(),
        "with the memory": real,
    }
    results = {}
    for name, model in models.items():
        designed = qmaxcal.optimize(model, method="auto", progress=False)
        results[name] = qmaxcal.evaluate(real, designed)
        print(
            f"designed {name}: expects {designed.fidelity:.4f}, gets {results[name].fidelity:.4f}"
        )
    if sys.argv[1:]:
        draw(results, sys.argv[1])
