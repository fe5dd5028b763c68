name: none
weight: 0.0
