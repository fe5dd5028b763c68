"""One photon in a lossy, driven Kerr cavity, written in QuTiP and checked by it. Times are in µs."""

import qutip

import qmaxcal

LEVELS, KERR, LOSS = 6, 8.0, 0.05
a = qutip.destroy(LEVELS)
drift, controls = KERR / 2 * a.dag() ** 2 * a**2, [a + a.dag(), 1j * (a.dag() - a)]
jump_ops, vacuum, photon = [LOSS**0.5 * a], qutip.basis(LEVELS, 0), qutip.basis(LEVELS, 1)

problem = qmaxcal.Problem(
    drift=drift, controls=controls, jump_ops=jump_ops, initial=vacuum, target=photon, duration=2
)

if __name__ == "__main__":
    result = qmaxcal.optimize(problem, reg="wiener", steps=1000)
    hamiltonian = [drift, *map(list, zip(controls, qmaxcal.to_qutip(result.pulse), strict=True))]
    options = {"atol": 1e-10, "rtol": 1e-10, "nsteps": 100_000}
    final = qutip.mesolve(hamiltonian, vacuum, [0, 2], jump_ops, options=options).final_state
    print(f"fidelity {result.fidelity:.6f}")
    print(f"by qutip.mesolve {qutip.expect(final, photon):.6f}")
