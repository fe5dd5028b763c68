modes: {q: 2}
duration: 1.5
drift: 0.3 Z
drives: {d: a/2}
memory:
  bath: {kind: mode, operator: "|0><1|", coupling: 0.5, rate: 1, frequency: 0.2, levels: 2}
initial: {density: (I + 0.5 Z)/2}
observable: 1 - Z
limits: {max_amplitude: 4}
