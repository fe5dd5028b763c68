"""Compiles gradients for an A100 that is not there, and counts the work that they would start."""
