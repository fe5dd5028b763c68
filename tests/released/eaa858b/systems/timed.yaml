levels: [g, e, r]
duration: 2
constants: {w: 3}
drift: {"|e><e|": 0.4}
loss: 0.1 |r><r|
timed:
  probe: {operator: "|g><e| + h.c.", value: 0.5 cos(w t)}
  ramp: {operator: "|r><r|", value: [0, 0.3, 0.2, 1]}
  turning: {operator: "|e><r|", value: 0.2 exp(1j t)}
  back: {operator: "|r><e|", value: 0.2 exp(-1j t)}
controls: {x: (|g><e| + h.c.)/2, y: (|e><r| + h.c.)/2}
transfers: [{initial: g, target: r}, {initial: r, target: {g: 1, e: 1j}}]
limits: {max_amplitude: 6, filter: 4, links: {x: 1, y: -0.5}}
