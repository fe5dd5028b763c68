# From level 1 to level 3 of a Lambda system whose middle level is lost.
# From the example notebooks of the Krotov package (github.com/qucontrol/krotov), number 3.
# The source has no bound; ours is the peak of its guess.
levels: [1, 2, 3]
duration: 5
drift: -0.5 (|1><1| + |3><3|)
loss: "|2><2|"
drives:
  pump: -0.5 |1><2|
  stokes: -0.5 |2><3|
initial: 1
target: 3
limits: {max_amplitude: 5}
