"""The judge: the Lindblad equation, integrated adaptively in float64 by diffrax."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from qmaxcal import machine
from qmaxcal.dynamics.exact import density, liouville
from qmaxcal.errors import DivergedError
from qmaxcal.problem import Problem
from qmaxcal.problem.reach import reachable_levels

MAX_STEPS = 500_000
Equation = liouville.Liouville | density.Density


class Drive(Protocol):
    """A pytree u(t), with the times that the solver must not step over."""

    def __call__(self, times: Any) -> Any: ...
    def stops(self) -> np.ndarray: ...
    def jumps(self) -> np.ndarray: ...


class Evolution(NamedTuple):
    fidelity: float
    times: np.ndarray
    populations: np.ndarray  # (times, problem.populations)


def density_bytes(problem: Problem, levels: np.ndarray) -> float:
    return density.BYTES_PER_ENTRY * float(len(levels) * problem.start.shape[1]) ** 2


@dataclass(frozen=True)
class MasterEquation:
    equation: Equation
    duration: float
    levels: np.ndarray
    weights: np.ndarray  # (problem.populations, levels)

    @classmethod
    def build(cls, problem: Problem) -> "MasterEquation":
        levels = reachable_levels(problem)
        equation: Equation
        with jax.enable_x64(True):
            if len(levels) <= liouville.MAX_LEVELS:
                equation = liouville.Liouville.pack(liouville.linear_form(problem, levels))
            else:
                machine.require_memory(
                    density_bytes(problem, levels),
                    f"The master equation on {len(levels)} levels",
                    "Use scoring.solver=trajectories.",
                )
                equation = density.Density.pack(problem, levels)
        weights = np.array([row[levels] for row in problem.populations.values()])
        return cls(equation, problem.duration, levels, weights)

    def evolve(self, pulse: Drive, points: int | None = None) -> Evolution:
        """The fidelity, and the populations at evenly spaced times."""
        points = points or (401 if isinstance(self.equation, liouville.Liouville) else 41)
        fidelity, populations, _ = self._solve(pulse, points, keep=False)
        times = np.linspace(0, self.duration, points)
        return Evolution(float(fidelity), times, np.asarray(populations) @ self.weights.T)

    def final_state(self, pulse: Drive) -> np.ndarray:
        """ρ(T) on `levels`, for a problem that starts from a ket."""
        state = np.asarray(self._solve(pulse, 2, keep=True)[2])
        if isinstance(self.equation, density.Density):
            return (state + state.T + 1j * (state - state.T)) / 2
        raise NotImplementedError("Small systems keep only the entries of ρ that can fill.")

    def _solve(self, pulse: Drive, points: int, keep: bool) -> tuple[Array, Array, Any]:
        jumps = pulse.jumps()
        stops = np.setdiff1d(np.minimum(pulse.stops(), self.duration), [0, self.duration, *jumps])
        with jax.enable_x64(True):
            *results, finished = _integrate(
                self.equation, pulse, self.duration, stops, jumps, points, keep
            )
        if not finished or not np.isfinite(float(results[0])):
            raise DivergedError(
                f"The master equation did not finish in {MAX_STEPS} steps: the pulse, the drift "
                "or a rate is too large for the duration. Check their units, or go to a rotating "
                "frame. In training, lower train.learning_rate or set pulse.max_amplitude."
            )
        return tuple(results)


@jax.jit(static_argnums=(5, 6))
def _integrate(
    equation: Equation,
    pulse: Drive,
    duration: Array,
    stops: Array,
    jumps: Array,
    points: int,
    keep: bool,
) -> tuple:
    import diffrax  # half a second, which a refusal or a skipped run need not pay

    def rate(time: Any, state: Array, _: Any) -> Array:
        return equation.rate(jnp.pad(pulse(time[None])[0], (1, 0), constant_values=1), state)

    small = isinstance(equation, liouville.Liouville)
    # The tolerance is on the Frobenius norm, so it means the same at any dimension.
    tolerance = 1e-9 if small else 1e-7
    controller = diffrax.ClipStepSizeController(
        diffrax.PIDController(rtol=0, atol=tolerance, norm=jnp.linalg.norm),
        step_ts=stops if len(stops) else None,
        jump_ts=jumps if len(jumps) else None,
    )
    times = jnp.linspace(0, 1, points) * duration
    saves = [
        diffrax.SubSaveAt(t1=True, fn=lambda t, y, _: (equation.fidelity(y), y if keep else None)),
        diffrax.SubSaveAt(ts=times, fn=lambda t, y, _: equation.populations(y)),
    ]
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rate),
        diffrax.Tsit5(),
        t0=0.0,
        t1=duration,
        dt0=duration / 1024,
        y0=equation.initial(),
        saveat=diffrax.SaveAt(subs=saves),
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode(),
        max_steps=MAX_STEPS,
        throw=False,
    )
    (fidelity, state), populations = solution.ys
    finished = solution.result == diffrax.RESULTS.successful
    return fidelity[0], populations, state[0] if keep else None, finished
