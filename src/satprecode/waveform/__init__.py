"""The paper's section II: OFDM with delay and Doppler precompensation, and what errors do to it."""

from satprecode.waveform.impairments import (
    delay_phase,
    doppler_kernel,
    independence_probability,
    phase_var_from_timing,
)
from satprecode.waveform.ofdm import Ofdm, Path

__all__ = [
    "Ofdm",
    "Path",
    "delay_phase",
    "doppler_kernel",
    "independence_probability",
    "phase_var_from_timing",
]
