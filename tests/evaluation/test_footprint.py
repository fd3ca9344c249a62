import numpy as np
import pytest

from satprecode import Scenario, precode
from satprecode.evaluation import beam_footprints
from tests.dense import Dense


def test_a_footprint_at_a_user_is_what_that_user_receives():
    scenario = Scenario(5, 2, (4, 6))
    csi, layout = scenario.sample(1), scenario.layout([0])
    w = precode(csi, "ms_jocdwm")
    received = abs(np.einsum("ksn,sni->ski", Dense(csi).v, w[0].numpy())) ** 2
    expected = received / layout.links().range_m[0].T[..., None] ** 2
    assert beam_footprints(layout, csi.array, w, layout.user_up[0])[0] == pytest.approx(
        expected, rel=1e-6, abs=0
    )
