"""One photon in a lossy, driven Kerr cavity, written in QuTiP and checked by it. Times are in µs."""

import qutip

import qmaxcal

LEVELS = 6
KERR = 8.0
LOSS = 0.05
a = qutip.destroy(LEVELS)
drift = KERR / 2 * a.dag() ** 2 * a**2
controls = [a + a.dag(), 1j * (a.dag() - a)]
jump_ops = [LOSS**0.5 * a]
vacuum = qutip.basis(LEVELS, 0)
photon = qutip.basis(LEVELS, 1)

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
