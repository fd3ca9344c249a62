"""Generated drops come back with their settings."""

import numpy as np
import pytest

from satprecode import CsiError, LinkBudget, SatprecodeWarning, Scenario, Terminal, read_csi
from satprecode.io.channels.drop_source import FileDrops
from satprecode.io.channels.writing import write_channels
from tests.support import FIXTURES, assert_same_system

SCENARIO = Scenario(
    3, 1, (2, 3), 41.5, 0.25,
    link_budget=LinkBudget(element_gain_dbi=3, array_gain=False, bandwidth_hz=1e5),
    hardware="practical",
    terminal=Terminal("1x2", "sic"),
    csi_error=CsiError(position_km=2, keep_mean_gain=True, k_factor_db=-3),
)  # fmt: skip


@pytest.mark.filterwarnings("error::satprecode.SatprecodeWarning")
def test_generated_drops_come_back_whole(tmp_path):
    csi = SCENARIO.sample(1)
    for file in (tmp_path / "drops.mat", tmp_path / "drops.npz"):
        write_channels(file, csi, SCENARIO.link_budget, None, SCENARIO)
        assert_same_system(read_csi(file), csi)
    assert_same_system(FileDrops(file).drops([0], "all", 0), csi)
    other = read_csi(file, power_dbm=30, phase_var=0.5)
    assert (other.power_w.item(), other.phase_var.mean().item()) == (1, 0.5)


def test_stored_settings_open():
    csi = read_csi(FIXTURES / "settings_v1" / "drops.mat")
    assert (csi.array, csi.hardware, csi.csi_error) == (
        (2, 3),
        SCENARIO.hardware,
        SCENARIO.csi_error,
    )
    assert csi.places.bandwidth_hz == 1e5 and csi.power_w.item() == pytest.approx(10**1.15)


def test_only_what_is_not_the_default_is_written_or_missed(cli):
    cli("generate", "output=usual.npz", "drops=1")
    assert len(np.load("usual.npz")) == 4
    with pytest.warns(SatprecodeWarning, match="only the channel.* array, csi_error"):
        cli("generate", "output=a.csv", "drops=1", "scenario.array=4x4", "csi_error.phase_var=1")
