"""Measurement records: sampling them, and the KL between them."""
