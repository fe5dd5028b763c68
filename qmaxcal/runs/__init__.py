"""The one training loop, and what surrounds it: scoring, records, checkpoints and loggers."""
