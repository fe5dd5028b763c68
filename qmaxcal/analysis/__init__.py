"""Judging a problem or a pulse: scores, diagnosis, the path KL, cross-checks and export."""
