"""The language in which users write a system down."""
