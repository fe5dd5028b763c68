"""What can be read from a problem without solving it."""
