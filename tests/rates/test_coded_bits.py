"""The check with coded bits: its channel against our rates, and its code words against Shannon."""

import math
import runpy
import sys

import pytest
import torch

from benchmarks.coded_bits.channel import receive
from satprecode import Hardware, Scenario, Terminal, expected_rates, precode

TERMINALS = [Terminal(), Terminal("2x2", "mmse")]


def small_system(terminal, **settings):
    scenario = Scenario(num_users=4, num_satellites=3, array=(3, 4), power_dbm=45, **settings)
    csi = scenario.sample(2)
    return csi.replace(terminal=terminal), precode(csi, "ms_wsr")


@pytest.mark.parametrize("terminal", TERMINALS, ids=str)
def test_symbols_through_the_literal_channel_have_the_sinr_of_our_rates(terminal):
    csi, weights = small_system(terminal, k_factor_db=5)
    weights = (2 * weights + weights.roll(1, -1)) / 3  # Each beam now disturbs another user.
    rng = torch.Generator().manual_seed(0)
    quadrant = torch.randint(4, (8000, 4, 1 if terminal.is_plain else 3), generator=rng)
    symbols = torch.exp(0.5j * math.pi * quadrant)
    estimate, sinr = receive(csi[0], weights[0], symbols, len(symbols), rng)
    ours = expected_rates(csi[0], weights[:1], draws=8000)[0]
    assert torch.log2(1 + sinr).mean(0).sum(1) == pytest.approx(ours, rel=0.03)
    error_over_claim = (estimate - symbols).abs().square() * sinr
    assert (error_over_claim.mean(0) - 1).abs().max() < 0.05


def test_without_sionna_the_command_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy", None)
    monkeypatch.setattr(sys, "argv", ["coded_bits"])
    with pytest.raises(SystemExit, match=r"^This check needs Sionna.*\[sionna\]'$"):
        runpy.run_module("benchmarks.coded_bits", run_name="__main__")


@pytest.mark.parametrize("terminal", TERMINALS, ids=str)
def test_code_words_pass_well_below_capacity_and_fail_above_it(terminal):
    pytest.importorskip("sionna")
    from benchmarks.coded_bits.goodput import goodput, stream_rates

    csi, weights = small_system(terminal, hardware=Hardware(mcs="64qam", gap_db=5))
    rng = torch.Generator().manual_seed(0)
    rates = stream_rates(csi, weights)
    assert rates.any() and torch.allclose(rates.sum(-1), expected_rates(csi, weights))
    assert torch.allclose(goodput(csi, weights, rates, 200, 200, rng), rates, atol=1 / 200)
    assert not goodput(csi, weights / 100, rates, 200, 200, rng).any()


def test_the_lowest_mcs_gains_from_its_repeated_bits():
    pytest.importorskip("sionna")
    from benchmarks.coded_bits.modem import modem_for

    rate = Hardware(mcs="64qam").efficiencies[0]
    modem = modem_for("64qam", rate, 1500)
    rng = torch.Generator().manual_seed(0)
    bits, symbols = modem.send(8, rng)
    sinr = torch.full(symbols.shape, (2**rate - 1) * 10**0.35)
    noise = torch.randn(symbols.shape, dtype=symbols.dtype, generator=rng) / sinr.sqrt()
    assert symbols.shape == (8, 1500) and torch.equal(modem.decode(symbols + noise, sinr), bits)
