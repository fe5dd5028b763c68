# An X gate on a transmon in the laboratory frame, written in 17 states of charge.
# From the example notebooks of the Krotov package (github.com/qucontrol/krotov), number 5.
modes: {charge: 17}
duration: 10
constants: {Ec: 0.386, Ej: 45 Ec}
drift: 4 Ec (n - 8)^2 - Ej/2 * (shift + h.c.)
controls:
  voltage: -2 (n - 8)
gate: X
basis: eigen
