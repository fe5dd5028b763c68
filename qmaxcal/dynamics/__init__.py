"""The stochastic Schrödinger equation and the master equation, as pure functions of arrays."""
