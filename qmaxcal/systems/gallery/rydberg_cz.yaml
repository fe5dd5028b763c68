# A CZ on two atoms by one laser, with a perfect blockade and a Rydberg level that is lost.
# From Jandura and Pupillo, Quantum 6, 712 (2022), as set up in github.com/dflocher/rydopt.
# The unit of time is the inverse of the largest Rabi frequency.
levels: ["00", "01", "0r", "10", "11", "1r", "r0", "r1"]
duration: 7.7
loss: 1e-4 (|0r><0r| + |1r><1r| + |r0><r0| + |r1><r1|)
drives:
  laser: (|01><0r| + |10><r0| + |11><1r| + |11><r1|)/2
gate: CZ
subspace: ["00", "01", "10", "11"]
free_phases: [[0, 1, 1, 2]]  # the same Z rotation on both atoms
limits: {max_amplitude: 1}
