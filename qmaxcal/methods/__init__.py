"""Optimisers. Each module with `Options` and a `METHOD` class is a value of `method=`."""
