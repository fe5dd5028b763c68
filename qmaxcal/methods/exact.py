"""The loss of the methods that need no sampling, and its exact gradient."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from qmaxcal.dynamics.exact.equation import Grid
from qmaxcal.dynamics.exact.frame import Frame
from qmaxcal.dynamics.exact.models import Cotangent, Density, Model, Request, Solution
from qmaxcal.dynamics.native.library import choose_backend
from qmaxcal.hilbert.arrays import norm_bound
from qmaxcal.inputs import Cost, Inputs, Outcome
from qmaxcal.methods.base import Row
from qmaxcal.methods.sampling import sampler
from qmaxcal.pulses.ansatz import Ansatz
from qmaxcal.pulses.base import Pulse
from qmaxcal.regularizers.weights import DERIVATIVES, weights_of
from qmaxcal.settings import Settings

SMALL_WORK = 1e5  # in a time step: the kernel does it while an accelerator launches the step
UNSEEN = 3e-5  # a population that the grid's error could hide, and that is charged for anyway
SOFTNESS = 1e-3  # of the worst case, in fidelity: L-BFGS needs a smooth loss
# ‖H‖ dt where a barrier begins. Runge-Kutta is stable up to twice that, and so cannot be cheated.
SAFE_ANGLE = {"kets": 1.3, "density": 0.65}


class Evaluation(NamedTuple):
    loss: float  # infinite where the grid gives nonsense
    gradient: np.ndarray
    metrics: Row
    barrier: float  # its part of the loss: if that counts, the grid is what limits the pulse


class Plan(NamedTuple):
    """How the loss is computed."""

    frames: Sequence[Frame]  # one for each member of the ensemble
    model: type[Model]
    grid: Grid
    backend: str
    guarded: np.ndarray | None = None  # a price on the mean population of each level (d,)


def term_weights(settings: Settings) -> dict[str, float]:
    return {
        name: w.value for name, w in weights_of(settings).items() if w.value or name == "fluence"
    }


def backend_for(settings: Settings, frames: Sequence[Frame], model: type[Model]) -> str:
    return choose_backend(settings.backend, small=max(map(model.work, frames)) <= SMALL_WORK)


def grid_for(ansatz: Ansatz, steps: int) -> Grid:
    return Grid.even(
        ansatz.span, steps, smooth=ansatz.shape.name != "piecewise" or bool(ansatz.shape.filter)
    )


@lru_cache(maxsize=8)
def _differentiated(cost: Cost, duration: float, steps: int) -> Callable:
    times = (np.arange(steps) + 0.5) * duration / steps
    return jax.jit(jax.value_and_grad(lambda given: cost(Outcome(times, *given))))


class Objective:
    """A function of the flattened parameters. The gradient is exact for the loss on its grid."""

    def __init__(self, inputs: Inputs, like: Pulse, plan: Plan, gradient: bool = True) -> None:
        problem = inputs.problem
        settings = inputs.settings
        grid = plan.grid
        self.plan = plan
        self.weights = term_weights(settings)
        self.worst = settings.robust.objective == "worst"
        self.has_gradient = gradient
        self.timed = problem.model.timed(grid.times)
        own = {name: weight for name, weight in self.weights.items() if name in DERIVATIVES}
        self.sample = sampler(Ansatz.of(problem, settings), like, grid, own)
        prices = [] if plan.guarded is None else [plan.guarded]
        if "forbidden" in self.weights:
            prices.append(
                self.weights["forbidden"] * problem.occupation(settings.reg.levels, "reg.levels")
            )
        # A stronger pulse crosses a guarded level sooner, so without a limit the price grows with it.
        unit = np.resize(settings.pulse.unit or 1, len(problem.model.columns))
        self.haste = (
            (plan.guarded is not None and not settings.is_limited()) / unit**2 / len(grid.times)
        )
        self.cost = inputs.cost and _differentiated(inputs.cost, problem.duration, grid.steps)
        self.models = [
            plan.model(
                frame,
                grid,
                Request(
                    plan.backend,
                    gradient,
                    frame.operator(np.sum(prices, axis=0)) if prices else None,
                    final=bool(self.cost),
                    either_end="forbidden" not in self.weights,
                ),
            )
            for frame in plan.frames
        ]
        self.norms = grid.widths[0] * np.max([frame.norms for frame in plan.frames], axis=0)
        self.safe = SAFE_ANGLE["density" if plan.model is Density else "kets"]
        self.work = grid.steps * sum(map(plan.model.work, plan.frames))
        self.most = 1.001 * (norm_bound(plan.frames[0].goal.operator) or 1)

    def __call__(self, vector: np.ndarray) -> Evaluation:
        sample = self.sample(vector)
        coefficients = np.hstack([sample.values, self.timed]) if self.timed.size else sample.values
        with np.errstate(all="ignore"):
            solutions = [model(coefficients) for model in self.models]
            errors = np.array([1 - solution.fidelity for solution in solutions])
            if not abs(1 - errors).max() < self.most:
                return Evaluation(np.inf, np.zeros_like(vector), {}, np.inf)
        infidelity, shares = (
            _softened_worst(errors)
            if self.worst
            else (errors.sum() / len(errors), np.full(len(errors), 1 / len(errors)))
        )
        barrier, g = self._barrier(coefficients)
        loss = infidelity + barrier + sum(self.weights[k] * v for k, v in sample.terms.items())
        terms = dict(sample.terms)
        exposure = 0.0
        surcharge = 1 + (sample.values**2 @ self.haste).sum()
        for frame, solution, share in zip(self.plan.frames, solutions, shares, strict=True):
            cotangent = Cotangent(-share, surcharge / len(solutions))
            exposure += solution.exposure / len(solutions)
            if self.cost:
                value, cotangent = self._add_cost(frame, solution, sample.values, cotangent, g)
                terms["cost"] = terms.get("cost", 0) + value
            if self.has_gradient:
                g += solution.pull(cotangent)
        if surcharge > 1 and self.plan.guarded is not None:
            exposure += UNSEEN * self.plan.guarded.max()
            g[:, : len(self.haste)] += 2 * exposure * self.haste * sample.values
            exposure *= surcharge
        loss += exposure + terms.get("cost", 0)
        if self.plan.guarded is not None:  # so that snapshots are compared with it paid
            terms["cost"] = terms.get("cost", 0) + exposure
        elif "forbidden" in self.weights:
            terms["forbidden"] = exposure / self.weights["forbidden"]
        gradient = sample.pull(g[:, : sample.values.shape[1]]) if self.has_gradient else vector[:0]
        return Evaluation(
            loss, gradient, {"loss": loss, "infidelity": infidelity, **terms}, barrier
        )

    def _barrier(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and gradient."""
        g = np.zeros_like(coefficients)
        stride = self.plan.grid.stride
        middles = coefficients[1::stride]
        squares = (middles * middles) @ self.norms[1:] ** 2 + self.norms[0] ** 2
        if squares.max() <= self.safe**2:
            return 0.0, g
        excess = np.maximum(0, (angles := np.sqrt(squares + 1e-30)) - self.safe)
        g[1::stride] = (2 * excess / angles)[:, None] * middles * self.norms[1:] ** 2
        return float(excess @ excess), g

    def _add_cost(
        self,
        frame: Frame,
        solution: Solution,
        values: np.ndarray,
        cotangent: Cotangent,
        g: np.ndarray,
    ) -> tuple[float, Cotangent]:
        """A member's share of the user's cost. Its gradient at the pulse is added to `g`."""
        assert self.cost and solution.states is not None
        share = 1 / len(self.models)
        stride = self.plan.grid.stride
        kets = frame.kets.toarray()
        final = solution.states[-1]
        rho = (
            kets @ (final if self.plan.model is Density else final @ final.conj().T) @ kets.conj().T
        )
        with jax.enable_x64(True):
            value, slopes = self.cost((values[1::stride], rho, solution.fidelity))
        g_values, g_rho, g_fidelity = (share * np.asarray(slope) for slope in slopes)
        g[1::stride, : values.shape[1]] += g_values
        g_state: Any = kets.conj().T @ (g_rho.conj() + g_rho.T) @ kets / 2
        return share * float(value), cotangent._replace(
            fidelity=cotangent.fidelity + float(g_fidelity), state=g_state
        )


def _softened_worst(errors: np.ndarray) -> tuple[float, np.ndarray]:
    weights = np.exp((errors - errors.max()) / SOFTNESS)
    return errors.max() + SOFTNESS * np.log(weights.sum()), weights / weights.sum()
