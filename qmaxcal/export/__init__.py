"""Pulses on their way out: to instruments, and to other libraries."""

from qmaxcal.export.waveform import Waveform, resample, to_qiskit, to_qutip

__all__ = ["Waveform", "resample", "to_qiskit", "to_qutip"]
