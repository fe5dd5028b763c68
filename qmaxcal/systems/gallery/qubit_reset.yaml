# Cool a thermal qubit by tuning it towards a defect that a cold bath damps.
# From the example notebooks of the Krotov package (github.com/qucontrol/krotov), number 4.
# The source has no bounds; ours lie just outside its pulse.
modes: {qubit: 2, defect: 2}
duration: 25
constants:
  thermal: 1/(exp(3) - 1)  # the bath's photons
  p: 1/(1 + exp(1))        # how excited each starts
  q: 1/(1 + exp(3))
drift: (n_qubit - 1/2) + 3 (n_defect - 1/2) + 0.1 (a_qubit† a_defect + h.c.)
controls:
  shift: n_qubit - 1/2
channels:
  cooling: {rate: 0.04 (thermal + 1), operator: a_defect}
  heating: {rate: 0.04 thermal, operator: a_defect†}
initial:
  mixed: {"00": (1 - p)(1 - q), "01": (1 - p) q, "10": p (1 - q), "11": p q}
observable: 1 - n_qubit
limits: {min_amplitude: 0, max_amplitude: 2.5}
