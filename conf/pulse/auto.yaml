# The method chooses.
name: auto
