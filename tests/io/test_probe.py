"""A checkpoint's probe of its network."""

import pytest
import torch

from satprecode import InputError, SatprecodeWarning, load_method, nn
from satprecode.io.checkpoints import export_network, read_archive
from satprecode.training import LabelModule
from tests.support import FIXTURES
from tests.training.helpers import Rival, rival, weights
from tests.training.test_checkpoints import saved
from tests.training.test_own_trainer import PowerShares


class Tempered(Rival):
    def __init__(self, temperature=1.0):
        super().__init__()
        self.arguments = {}
        self.temperature = temperature

    def receiver(self, csi):
        vector, weight = super().receiver(csi)
        return nn.Receiver(vector, weight ** (1 / self.temperature))


class FixedSize(Tempered):
    def receiver(self, csi):
        assert csi.link_gain.shape[1:] == (4, 2)
        return super().receiver(csi)


class AlwaysDropping(Rival):
    def receiver(self, csi):
        self.links.train()
        return super().receiver(csi)


class Masked(Rival):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.register_buffer("mask", torch.tensor([0, -torch.inf]))


def exported(network, path):
    export_network(network, {}, path)
    assert read_archive(path)["satprecode"]["probe"]
    return path


@pytest.mark.parametrize("kind", [Tempered, FixedSize])
def test_an_argument_that_is_not_passed_on_is_noticed_on_loading(kind):
    torch.manual_seed(0)
    with pytest.warns(SatprecodeWarning, match="temperature is not passed on"):
        usual, changed = (saved(LabelModule(kind(temperature))) for temperature in (1, 0.2))
    assert type(load_method(usual).network) is kind
    for load in (load_method, LabelModule.load_from_checkpoint):
        with pytest.raises(InputError, match="does not give back"):
            load(changed)
    assert LabelModule.load_from_checkpoint(changed, network=kind(0.2)).network.temperature == 0.2
    with pytest.warns(SatprecodeWarning, match="not the network that the checkpoint holds"):
        LabelModule.load_from_checkpoint(changed, network=kind())


def test_an_attribute_that_was_set_later_is_noticed_at_the_start_and_on_loading(tmp_path):
    network = load_method("dtn").network.train()
    network.weight_power += 0.3
    with pytest.warns(SatprecodeWarning, match="computes otherwise"):
        path = saved(LabelModule(network))
    with pytest.raises(InputError, match="attribute"):
        load_method(path)
    for_fleets = PowerShares()
    for_fleets.register_forward_pre_hook(lambda _, given: (*given, 1))
    with pytest.raises(InputError, match="does not give back"):
        load_method(exported(for_fleets, tmp_path / "fleets.pt"))


@pytest.mark.parametrize("name", ["dtn", "beamnet", "gnn", "tenn", "fleetnet_1"])
def test_other_kernels_and_precisions_pass(name, tmp_path, plainly):
    network = load_method(name).network
    with torch.autocast("cpu"), torch.inference_mode():
        path = exported(network, tmp_path / "single.pt")
    probe = read_archive(path)["satprecode"]["probe"]
    assert probe["tolerance"] < 0.01 * max(probe["rates"])
    assert torch.equal(weights(plainly(load_method, path).network), weights(network))
    export_network(network.double(), {}, path)
    with torch.autocast("cpu"):
        assert torch.equal(weights(load_method(path).network).double(), weights(network))


@pytest.mark.parametrize(
    "make",
    [lambda: rival(dropout=0.5), lambda: AlwaysDropping(dropout=0.5), Masked],
    ids=["dropout", "dropout in evaluation", "infinite mask"],
)
def test_sound_networks_pass_and_are_left_as_they_were(make, tmp_path):
    network = make()
    before = torch.get_rng_state()
    loaded = load_method(exported(network, tmp_path / "mine.pt")).network
    assert torch.equal(weights(loaded), weights(network))
    assert network.training and torch.equal(torch.get_rng_state(), before)


def test_a_stored_checkpoint_passes_its_probe_on_every_path(path):
    file = FIXTURES / "probe_v1" / "dtn.ckpt"
    assert LabelModule.load_from_checkpoint(file).learning_rate == 0.015
    content = read_archive(file)
    content["satprecode"]["arguments"]["weight_power"] = 1.0
    torch.save(content, "other.ckpt")
    with pytest.raises(InputError, match="does not give back"):
        load_method("other.ckpt")
