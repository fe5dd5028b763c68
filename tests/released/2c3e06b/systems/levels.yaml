# STIRAP, with times in µs
levels: [g1, e, g2]
duration: 2.0
controls:
  pump: {"|g1><e|": 0.5, "|e><g1|": .5}
  stokes: {"|e><g2|": 0.5, "|g2><e|": 5e-1}
channels:
  decay: {rate: 5.0, operator: {"|g1><e|": 1}}
initial: g1
target: g2
