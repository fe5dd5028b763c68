# A gate on two kets that are not levels.
qubits: 2
duration: 1.5
drift: {ZZ: 0.25, XX + YY: 0.5}
controls: {x: XI - IX, z: {ZI: 0.5}}
gate: [[0, -1j], [1j, 0]]
basis: [{"01": 1, "10": 1}, {"01": 1, "10": -1}]
free_phases: z
