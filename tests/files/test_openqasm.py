"""The export, as the reference parser reads it and qiskit-dynamics plays it."""

import numpy as np
import openpulse
import pytest
from helpers import LOWER, Z
from openpulse import ast

import qmaxcal

RATE, SCALES = 6.5, [0.6, 1.2]


def number(node):
    if isinstance(node, ast.UnaryExpression):
        return -number(node.expression)
    if isinstance(node, ast.BinaryExpression):
        return number(node.lhs) + {"+": 1, "-": -1}[node.op.name] * number(node.rhs)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


@pytest.mark.parametrize("name", ["drive", 'a "}" */ b\n}'])
def test_the_program_plays_with_the_reported_fidelity(name, tmp_path):
    from qiskit_dynamics import DiscreteSignal, Solver

    gate, drift = np.array([[1, 1], [1, -1]]) / 2**0.5, 0.2 * Z
    problem = qmaxcal.Problem(
        drift=drift, controls={"z": Z}, drives={name: LOWER}, gate=gate, free_phases="z", duration=2
    )
    result = qmaxcal.optimize(
        problem, method="auto", max_amplitude=SCALES, steps=30, progress=False
    )
    waveform = qmaxcal.resample(result, RATE, granularity=4, bits=5, full_scale=SCALES)
    waveform.save(path := tmp_path / "gate.qasm")

    _, declared, played, _ = openpulse.parse(path.read_text()).statements
    arrays = [
        s.init_expression for s in declared.body if isinstance(s.init_expression, ast.ArrayLiteral)
    ]
    z, drive = (
        scale * np.array([*map(number, a.values)]) for a, scale in zip(arrays, SCALES, strict=True)
    )
    assert len(z) == 16 and np.allclose(drive * 15 / 1.2, np.round(drive * 15 / 1.2))
    shift = played.body[-1].expression
    assert shift.name.name == "shift_phase"

    solver = Solver(drift, [Z, LOWER + LOWER.T, 1j * (LOWER - LOWER.T)])
    signals = [DiscreteSignal(1 / RATE, part) for part in (z, drive.real, drive.imag)]
    options = {"method": "scipy_expm", "max_dt": 1 / RATE / 2 * (1 + 1e-9)}
    unitary = solver.solve([0, 16 / RATE], np.eye(2, dtype=complex), signals, **options).y[-1]
    shifted = np.diag([1, np.exp(1j * number(shift.arguments[1]))]) @ unitary
    fidelity = (abs(np.trace(gate.T @ shifted)) ** 2 + 2) / 6
    assert fidelity == pytest.approx(waveform.fidelity, abs=1e-7) and fidelity < result.fidelity


@pytest.mark.parametrize(("drive", "warned"), [(LOWER, False), (LOWER.T, True)])
def test_the_command_warns_of_a_raising_drive_and_of_too_few_samples(cli, drive, warned):
    problem = qmaxcal.Problem(drift=4 * Z, drives=[drive], initial=0, target=1, duration=2)
    qmaxcal.optimize(problem, method="auto", steps=30, progress=False).save("run")
    output = cli("export run --rate 500 --granularity 16 --out a.qasm")[1]
    assert ("Conjugate" in output) == warned and output.count("warning") == warned
    assert "The samples lose" in cli("export run --rate 1")[1]
