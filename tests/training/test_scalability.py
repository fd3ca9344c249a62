import pytest
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from torch.utils.data import DataLoader

from satprecode import InputError, SatprecodeWarning, expected_rates, nn, precode
from satprecode.io.channels.drop_source import FileDrops
from satprecode.io.channels.writing import write_channels
from satprecode.training import FleetModule, ScalabilityEvaluation
from tests.training.helpers import SCENARIO, fitted, label_module, labelled, trainer, weights

SIZES = {"K=6": {"num_users": 6}, "S=1": {"num_satellites": 1}, "2x4": {"array": "2x4"}}


def callback(**options):
    return ScalabilityEvaluation([6], [1], [(2, 4)], drops=2, draws=8, **options)


def sum_rate(method, label, split):
    csi = SCENARIO.variant(**SIZES[label]).drops(range(2), split, 0)
    return expected_rates(csi, precode(csi, method), draws=8).sum(1).mean().item()


def test_it_logs_the_true_rates_during_training_at_its_end_and_in_a_test():
    module, unwatched = label_module(0.5), label_module(0.5)
    best = ModelCheckpoint(monitor="scalability/worst_ratio", mode="max")
    one = fitted(module, max_steps=5, callbacks=[callback(), best], val_check_interval=3)
    fitted(unwatched, max_steps=5)
    assert torch.equal(weights(module), weights(unwatched)) and module.network.links.training
    (tested,) = one.test(module, labelled(), verbose=False)
    network, ratios = module.network.eval(), []
    for label in SIZES:
        during, final = one.logger.column(f"sum_rate/{label}")
        assert during != final == pytest.approx(sum_rate(network, label, "val"), rel=1e-5)
        ratios.append(final / sum_rate("ms_jocdwm", label, "val"))
        assert one.logger.column(f"ratio/{label}")[1] == pytest.approx(ratios[-1], rel=1e-5)
        expected = sum_rate(network, label, "test")
        assert tested[f"test/sum_rate/{label}"] == pytest.approx(expected, rel=1e-5)
    worst = one.logger.column("scalability/worst_ratio")
    assert worst[1] == pytest.approx(min(ratios), rel=1e-5) and best.best_model_score == worst[0]
    assert one.logger.column("scalability/mean_ratio")[1] == pytest.approx(
        sum(ratios) / 3, rel=1e-5
    )


def test_plain_loaders_need_a_source_and_are_rated_by_the_epoch():
    loader = DataLoader(SCENARIO.sample(2), 2)
    with pytest.raises(InputError, match="source="):
        fitted(label_module(), loader, max_epochs=1, callbacks=[callback()])
    for epochs, entries in ((3, 2), (4, 3)):
        sizes = callback(source=SCENARIO, every_n_validations=2)
        one = fitted(label_module(), loader, max_epochs=epochs, callbacks=[sizes])
        assert len(one.logger.column("ratio/K=6")) == entries


def test_it_rates_a_network_for_fleets():
    module = FleetModule(nn.FleetNet(1, 8))
    (metrics,) = trainer(callbacks=[callback()]).validate(
        module, labelled(val_drops=1), verbose=False
    )
    assert metrics["sum_rate/K=6"] == pytest.approx(
        sum_rate(module.network, "K=6", "val"), rel=1e-5
    )


def test_sizes_that_a_file_cannot_supply_are_named(tmp_path):
    write_channels(tmp_path / "drops.npz", SCENARIO.sample(5), SCENARIO.link_budget, None)
    source = FileDrops(tmp_path / "drops.npz")
    with pytest.warns(SatprecodeWarning, match="K=6"):
        assert list(callback().sources_of(source)) == ["S=1", "2x4"]
    with pytest.raises(InputError, match="K=6"):
        ScalabilityEvaluation(num_users=[6]).sources_of(source)


@pytest.mark.parametrize(
    "sizes", [{}, {"num_users": [0]}, {"num_satellites": 3}, {"array": ["big"]}], ids=str
)
def test_bad_sizes_are_refused(sizes):
    with pytest.raises(InputError, match=next(iter(sizes), "at least one")):
        ScalabilityEvaluation(**sizes)


def test_the_terminals_antennas_are_a_fourth_size():
    sizes = ScalabilityEvaluation(terminal_array=["1x1", (2, 2)], drops=2, draws=8)
    module = label_module(0.5)
    (tested,) = trainer(callbacks=[sizes]).test(module, labelled(), verbose=False)
    csi = SCENARIO.drops(range(2), "test", 0)
    weights = precode(csi, module.network)
    for array in ("1x1", "2x2"):
        received = csi.replace(terminal={"array": array})
        expected = expected_rates(received, weights, draws=8).sum(1).mean().item()
        assert tested[f"test/sum_rate/terminal={array}"] == pytest.approx(expected, rel=1e-5)
