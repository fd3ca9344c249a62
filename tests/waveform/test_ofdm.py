"""The time-domain link against the frequency-domain model."""

import numpy as np
import pytest

from satprecode import Scenario
from satprecode.waveform import (
    Ofdm,
    Path,
    delay_phase,
    doppler_kernel,
    independence_probability,
    phase_var_from_timing,
)
from tests.support import assert_close

OFDM = Ofdm(subcarriers=32, prefix_samples=4)
DELAY_S, DOPPLER_HZ = 3.1e-3, 41e3


def qpsk(count):
    return np.exp(0.5j * np.pi * (np.random.default_rng(0).integers(4, size=(count, 32)) + 0.5))


def path(delay_error_s=0.0, doppler_error_hz=0.0, gain=1.0):
    return Path(gain, DELAY_S, DOPPLER_HZ, DELAY_S + delay_error_s, DOPPLER_HZ - doppler_error_hz)


def test_perfect_precompensation_adds_satellites_coherently():
    sent, other = qpsk(3), Path(0.5j, 4.4e-3, -20e3, 4.4e-3, -20e3)
    assert_close(OFDM.receive(sent, [path(), other]), (1 + 0.5j) * sent, 1e-6)


@pytest.mark.parametrize("share", [1e-5, 0.37, 0.99])
def test_a_delay_error_inside_the_prefix_is_the_phase(share):
    sent, late = qpsk(3), path(-share * OFDM.prefix_s)
    assert_close(OFDM.receive(sent, [late]), sent * delay_phase(OFDM, late), 1e-6)


@pytest.mark.parametrize("share", [-1.6, 0.6])
def test_a_delay_error_outside_the_prefix_is_not(share):
    sent, off = qpsk(3), path(share * OFDM.prefix_s)
    assert abs(OFDM.receive(sent, [off]) - sent * delay_phase(OFDM, off)).max() > 0.1


@pytest.mark.parametrize("error_hz", [0, 900, -11e3, 30e3])
def test_a_doppler_error_is_the_kernel(error_hz):
    sent, off = qpsk(3), path(-0.3 * OFDM.prefix_s, error_hz)
    drift = np.exp(2j * np.pi * error_hz * OFDM.symbol_s * np.arange(3))[:, None]
    model = drift * ((sent * delay_phase(OFDM, off)) @ doppler_kernel(OFDM, off).T)
    assert_close(OFDM.receive(sent, [off]), model, 1e-6)


def test_the_printed_kernel_and_the_printed_second_delay_term_do_not_fit():
    sent, off = qpsk(1), path(-0.3 * OFDM.prefix_s, 6e3)
    got, phase, kernel = (
        OFDM.receive(sent, [off]),
        delay_phase(OFDM, off),
        doppler_kernel(OFDM, off),
    )
    again = np.exp(2j * np.pi * np.arange(32) * OFDM.spacing_hz * -0.3 * OFDM.prefix_s)
    assert abs(got - (sent * phase) @ kernel).max() > 0.3  # −(n − j) is the transpose.
    assert abs(got - (sent * phase * again) @ kernel.T).max() > 0.3


@pytest.mark.parametrize(("apart", "power"), [(0, 4), (1.05, 2), (3.4, 2)])
def test_interference_adds_in_power_once_delays_differ_by_a_symbol(apart, power):
    """A stream that is compensated for another user, from two satellites."""
    cycles = round(apart * OFDM.symbol_s * OFDM.carrier_hz)  # In phase, the worst case.
    paths = [Path(delay_s=0.3 * OFDM.symbol_s + extra / OFDM.carrier_hz) for extra in (0, cycles)]
    got = OFDM.receive(qpsk(400), paths)[5:]
    assert (abs(got) ** 2).mean() == pytest.approx(power, rel=0.03)


def test_a_timing_error_gives_the_mean_phase_of_its_phase_var():
    errors = np.random.default_rng(1).normal(0, 60e-12, 1500) - 1e-6
    pilots = np.ones((1, 32), complex)
    phases = [OFDM.receive(pilots, [path(error)])[0, 0] for error in errors]
    assert abs(np.mean(phases)) == pytest.approx(
        np.exp(-phase_var_from_timing(60e-12) / 2), abs=0.025
    )


def test_independence_probability_against_its_definition():
    distance = Scenario(6, 3).layout([0]).links().range_m
    delay = distance[0] / 299_792_458
    gaps = [
        abs((delay[i, s] - delay[k, s]) - (delay[i, t] - delay[k, t]))
        for k, i, s, t in np.ndindex(6, 6, 3, 3)
        if k != i and s != t
    ]
    expected = [np.mean(np.array(gaps) > 1 / spacing) for spacing in (1e3, 3e4)]
    assert independence_probability(distance, [1e3, 3e4])[0] == pytest.approx(expected)
    assert 0 < expected[0] < expected[1]
