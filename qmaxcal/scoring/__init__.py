"""How good a given pulse is."""
