"""The stochastic Schrödinger equation."""
