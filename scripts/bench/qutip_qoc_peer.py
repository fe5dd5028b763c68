"""qutip-qoc's GRAPE on the Liouvillian of a gate problem. Runs in qutip-qoc's own environment."""

import sys
from pathlib import Path

import numpy as np
import qutip
from qutip_qoc import Objective, optimize_pulses

SEGMENTS, ITERATIONS = 64, 600

path = Path(sys.argv[1])
data = np.load(path)
drift = qutip.liouvillian(qutip.Qobj(data["drift"]), [*map(qutip.Qobj, data["jump_ops"])])
controls = [qutip.liouvillian(qutip.Qobj(control)) for control in data["controls"]]
initial, target = (qutip.to_super(qutip.Qobj(data[name])) for name in ("projector", "gate"))
guesses = np.random.default_rng(0).normal(size=(len(controls), SEGMENTS)) * data["scales"][:, None]
bound = 20 * data["scales"].max()
result = optimize_pulses(
    Objective(initial, [drift, *controls], target),
    {f"u{a}": {"guess": guess, "bounds": [-bound, bound]} for a, guess in enumerate(guesses)},
    np.linspace(0, data["duration"], SEGMENTS),
    algorithm_kwargs={"alg": "GRAPE", "fid_err_targ": 1e-12, "max_iter": ITERATIONS},
)
np.save(path.with_suffix(".npy"), np.array(result.optimized_controls))
