"""What may be wrong with a result."""
