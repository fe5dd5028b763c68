modes: {charge: 5}
duration: 3
drift: 1.5 (n - 2)^2 - 2 (shift + shift†)
controls: {voltage: n - 2}
gate: [[0, 1], [1, 0]]
basis: eigen
free_phases: [[0, 1]]
