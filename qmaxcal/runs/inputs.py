"""Gathers what a run needs: the pulses that its settings name, and its open defaults."""

from qmaxcal import machine
from qmaxcal.formats.pulse_file import read_pulse, zero_pulse
from qmaxcal.inputs import Cost, Inputs, cost_fingerprint
from qmaxcal.methods.base import resolve
from qmaxcal.problem import Problem
from qmaxcal.pulses.base import Pulse
from qmaxcal.settings import Settings


def read_reference(source: str, problem: Problem) -> Pulse:
    return zero_pulse(problem) if source == "free" else read_pulse(source, problem)


def gather(
    problem: Problem,
    settings: Settings,
    start: Pulse | None = None,
    reference: Pulse | None = None,
    cost: Cost | None = None,
) -> Inputs:
    machine.require_own_threads()
    if start is None and settings.pulse.start_from:
        start = read_pulse(settings.pulse.start_from, problem)
    if reference is None and settings.reg.reference:
        reference = read_reference(settings.reg.reference, problem)
    if cost is not None:
        cost_fingerprint(cost, problem)
    return resolve(Inputs(problem, settings, start, reference, cost))
