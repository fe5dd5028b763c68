# A gate on the dressed states of two transmons.
modes: {left: 3, right: 3}
duration: 40
drift: 0.8 n_left - 0.6 (n_left (n_left - 1) + n_right (n_right - 1)) + 0.02 (a_left† a_right + h.c.)
drives: {d: a_left}
gate: CZ
basis: dressed
free_phases: [[0, 0, 1, 1], [0, 1, 0, 1]]
