import numpy as np
import pytest
import torch

from satprecode import CSI, Area, Fleet, InputError, Region, Scenario, Terminal, read_csi
from satprecode.io.channels.writing import write_channels
from satprecode.scenario.variation import Variation
from satprecode.system.places import Places
from satprecode.training.labels import LabelStore
from tests.support import random_csi

ARRAY = Terminal("2x3", "sic")
SCENARIO = Scenario(num_users=4, num_satellites=3, array=(2, 2), terminal=ARRAY)


def arrivals(system):
    return torch.stack([system.arrival_azimuth, system.arrival_elevation])


@pytest.mark.parametrize(
    ("flattening", "up", "east", "north"),
    [
        (None, (0, 0, 1), (1, 0, 0), (0, 1, 0)),
        (0.0, (1, 0, 0), (0, 1, 0), (0, 0, 1)),
        (0.0, (0, 0.6, -0.8), (-1, 0, 0), (0, 0.8, 0.6)),
        (0.0, (0, 0, 1), (0, 1, 0), (-1, 0, 0)),
        (0.0, (0, 0, -1), (0, 1, 0), (1, 0, 0)),
    ],
)
def test_directions_of_arrival_in_every_frame(flattening, up, east, north):
    up, east, north = np.array([up, east, north], float)
    user = 6.4e6 * up
    satellites = user + 5e5 * np.array([[up + north, up + 3**0.5 * east]])
    places = Places(user[None, None], up[None, None], *[satellites] * 3, flattening, 1.0)
    csi = random_csi(drops=1, users=1, satellites=2).replace(places=places, terminal=ARRAY)
    np.testing.assert_allclose(arrivals(csi)[:, 0, 0].rad2deg(), [[0, 90], [45, 30]], atol=1e-9)


def test_every_selection_keeps_the_terminal_and_the_directions():
    """The kept directions equal those that the selected positions give anew."""
    csi = SCENARIO.sample(3)
    fleet = Fleet.of(csi)
    users, satellites = torch.tensor([1, 3]), torch.tensor([2, 0])
    area = Area(SCENARIO.variant(region=Region(600)), num_users=5).sample()
    for part in (
        CSI.concat([csi[2], csi[:1]]),
        csi.take(users, satellites).at_power(20),
        fleet[1:],
        fleet[1].of_users(users),
        fleet[2].cluster(users, satellites),
        area.of_users(users),
    ):
        assert part.terminal == ARRAY
        anew = part.replace(arrival_azimuth=None, arrival_elevation=None)
        torch.testing.assert_close(arrivals(part), arrivals(anew))
    np.testing.assert_allclose(csi.arrival_elevation, SCENARIO.layout(range(3)).links().elevation)
    assert torch.equal(arrivals(csi.replace(theta_x=1.0)), arrivals(csi))
    assert torch.equal(arrivals(csi[0].replace(places=csi[1].places)), arrivals(csi[1]))
    with pytest.raises(InputError, match="one terminal"):
        CSI.concat([csi, csi.replace(terminal=ARRAY.replace(receiver="mmse"))])


@pytest.mark.parametrize("suffix", ["csv", "mat"])
def test_a_file_keeps_the_directions_and_one_without_is_refused(tmp_path, suffix):
    path, csi = tmp_path / f"drops.{suffix}", SCENARIO.sample(2)
    write_channels(path, csi, SCENARIO.link_budget)
    torch.testing.assert_close(arrivals(read_csi(path, terminal=ARRAY)), arrivals(csi))
    write_channels(path, SCENARIO.variant(terminal=None).sample(2), SCENARIO.link_budget)
    assert read_csi(path, terminal={"receiver": "sic"}).terminal == Terminal(receiver="sic")
    with pytest.raises(InputError, match="lacks arrival_azimuth and arrival_elevation"):
        read_csi(path).replace(terminal=ARRAY)


def test_the_label_store_keeps_the_directions(tmp_path):
    store = LabelStore(tmp_path, SCENARIO, Variation(), [30], 0, {"train": 2})
    store.generate(workers=1)
    drawn = SCENARIO.drops(range(2), "train", 0)
    assert torch.equal(arrivals(store.load("train").csi), arrivals(drawn))


def test_settings():
    assert SCENARIO.variant(**{"terminal.array": "4x4"}).terminal == Terminal((4, 4), "sic")
    for bad, text in [
        ({"receiver": "zf"}, "beam, mmse"),
        ({"array": 4}, "terminal.array"),
        (2, "2"),
    ]:
        with pytest.raises(InputError, match=text):
            Scenario(terminal=bad)
