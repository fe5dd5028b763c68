name: a thermal start
levels: 3
duration: 1.5
drift: {"|2><2|": 0.3, I: 0.1}
controls:
  a: {"|0><1|": 0.5j, "|1><0|": -0.5i}
  b: {"|1><2|": 1, "|2><1|": 1}
channels:
  leak: {rate: 0.2, operator: {"|0><2|": 1}}
initial: {mixed: {0: 0.9, 1: 0.1}}
target: {1: 1, 2: 1j}
