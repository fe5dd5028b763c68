"""Levels, operators and states, as checked arrays."""
