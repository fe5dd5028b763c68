"""The Hydra groups, shipped in the wheel as qmaxcal.conf."""
