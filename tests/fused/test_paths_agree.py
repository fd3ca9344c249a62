"""Whole solvers and layers on each instruction set, against their plain code."""

import json

import pytest
import torch

from satprecode import CSI, Hardware, Scenario, approximate_rates, fused_kernels, precode
from satprecode._utils.parallel import torch_threads
from satprecode.criteria import SumRate
from satprecode.kernels.library import active_path, available_paths
from satprecode.nn import DTN, BeamNet, DenseTransformer, running
from satprecode.rates.receivers.antenna import RateModel
from satprecode.solvers.cluster import ascent
from satprecode.solvers.cluster.crowding import choose_users
from satprecode.system.links import Links
from satprecode.system.precoders import antenna_weights
from tests.support import assert_close, random_csi

SOLVERS = ["ms_jocdwm", "ms_jowm", "ms_wsr"]
pytestmark = pytest.mark.filterwarnings("error:.*compiled form", "ignore:the input is far")


@pytest.fixture(autouse=True)
def fused():
    with fused_kernels():
        yield


def dead_links():
    csi = random_csi(drops=3, users=9)
    gain = csi.link_gain.clone()
    gain[0, 2], gain[1, :, 1], gain[2, ::2, 0] = 0, 0, 0
    return csi.replace(link_gain=gain)


def one_spot():
    csi = random_csi(users=6, snr_db=40)
    return csi.replace(theta_x=csi.theta_x[:, :1], theta_y=csi.theta_y[:, :1])


HARD = {
    "dead links": dead_links,
    "one spot": one_spot,
    "more users than antennas": lambda: random_csi(users=13, array=(2, 2)),
    "one user": lambda: random_csi(users=1),
    "low SNR": lambda: random_csi(users=10, snr_db=-70),
}


@pytest.mark.parametrize("method", [*SOLVERS, "dtn", "beamnet"])
def test_ordinary_drops(path, plainly, method):
    csi = Scenario(num_users=21, num_satellites=3).sample(3)
    ours, theirs = precode(csi, method), plainly(precode, csi, method)
    assert_close(ours, theirs, 1e-6 if method in SOLVERS else 1e-4)  # Networks are float32.
    assert_close(approximate_rates(csi, ours).sum(1), approximate_rates(csi, theirs).sum(1), 1e-6)


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("case", HARD)
def test_hard_drops(path, plainly, method, case):
    csi = HARD[case]()
    ours, theirs = (
        (approximate_rates(csi, weights) * csi.weight).sum(1)
        for weights in (precode(csi, method), plainly(precode, csi, method))
    )
    assert_close(ours, theirs, 1e-4)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_hard_drop_leaves_the_others_alone(path, method):
    easy = random_csi(seed=3, users=6)
    mixed = CSI.concat([easy[0], one_spot(), easy[1]])
    assert_close(precode(mixed, method)[::3], precode(easy, method), 1e-9)


@pytest.mark.parametrize("criterion", [SumRate(), SumRate(1), SumRate(1.5)])
def test_the_ascent_with_a_floor_and_a_cap_and_a_bad_neighbour(path, plainly, criterion):
    links, rate_model = (
        Links.of(random_csi(drops=3, users=7, snr_db=25)),
        RateModel(1e-3, 1.6, 4, 0.2),
    )
    start = torch.eye(7).double().repeat(3, 3, 1, 1)
    expected = plainly(ascent.climb, links, rate_model, start, 20, 1e-3, criterion)
    start[1] = torch.nan
    assert_close(
        ascent.climb(links, rate_model, start, 20, 1e-3, criterion)[::2], expected[::2], 1e-8
    )
    with pytest.raises(TypeError, match="climb"):  # The plain code's own error, and no crash.
        ascent.climb(links, rate_model, start[:2], 1, 0)


@pytest.mark.parametrize(
    ("shape", "heads"), [((2, 50, 3, 32), 2), ((3, 1, 1, 16), 1), ((1, 7, 11, 64), 2)]
)
def test_a_dense_transformer_and_its_gradient(path, plainly, shape, heads):
    torch.manual_seed(0)
    layer = DenseTransformer(shape[-1], heads, (1, 2), residual=True, coupled_axes=(1,))
    for parameter in layer.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    x, probe = torch.randn(shape, requires_grad=True), torch.randn(shape)
    coupling = torch.rand(shape[0], shape[2], shape[1], shape[1]) / shape[1]

    def run():
        y = layer(x, {1: coupling})
        return y.detach(), *torch.autograd.grad((y * probe).sum(), [x, *layer.parameters()])

    for ours, theirs in zip(run(), plainly(run), strict=True):
        torch.testing.assert_close(ours, theirs, rtol=1e-3, atol=1e-4 * max(1, theirs.abs().max()))


def test_precode_gives_the_same_on_several_threads():
    csi = Scenario().sample(40)
    alone = precode(csi, "ms_jocdwm")
    with torch_threads(2), torch.inference_mode():
        assert torch.equal(precode(csi, "ms_jocdwm"), alone)


def test_the_version_and_a_run_name_the_path(cli, failing_cli, trained_run, monkeypatch):
    assert active_path() in cli("--version").out
    assert json.loads((trained_run / "run.json").read_text())["kernels"] == active_path()
    monkeypatch.setenv("SATPRECODE_KERNELS", "torch")
    assert "plain torch" in cli("--version").out and "torch" in available_paths()
    monkeypatch.setenv("SATPRECODE_KERNELS", "troch")
    assert failing_cli("train").refused("SATPRECODE_KERNELS", "did you mean torch")


def test_the_search_for_users(path, plainly):
    links = Links.of(random_csi(drops=3, users=21, array=(3, 3), snr_db=20))
    rate_model = RateModel(1e-3, 1.6, 4)
    chosen = choose_users(links, rate_model)
    assert torch.equal(chosen, plainly(choose_users, links, rate_model))
    assert (chosen.sum(1) > 2).all() and (chosen.sum(1) < 15).all()


NETWORKS = {
    "wide": lambda: BeamNet(wide=True),
    "fair": lambda: BeamNet(wide=True, fairness=1.2, width=16, heads=1),
    "blind": BeamNet,
    "dtn": lambda: DTN(snr_offset_db=-7),
    "wide dtn": lambda: DTN(depth=1, heads=1, beamwidths=True),
}


@pytest.mark.parametrize("name", NETWORKS)
@torch.no_grad()
def test_whole_networks(path, plainly, name):
    torch.manual_seed(0)
    network = NETWORKS[name]()
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    ordinary = random_csi(drops=3, users=19, array=(6, 7), snr_db=20)
    errors = Hardware(None, 0.5, 5, 0.3, "64qam", element="cosine", spacing=0.6)
    for csi in (
        ordinary,
        ordinary[0].replace(hardware=errors, los_phase=ordinary.theta_x[:1]),
        ordinary.replace(hardware="practical"),
        CSI.concat([random_csi(drops=1, users=6), one_spot()]),
        dead_links(),
        dead_links()[2],
        random_csi(users=1),
        random_csi(users=50, array=(3, 3)),
    ):
        ours, theirs = (antenna_weights(p) for p in (network(csi), plainly(network, csi)))
        assert_close(ours, theirs, 3e-4)
        ours, theirs = (
            running.weights_and_summary(network, csi),
            plainly(running.weights_and_summary, network, csi),
        )
        assert_close(ours[0], theirs[0], 3e-4)
        torch.testing.assert_close(ours[1], theirs[1])


def test_links(path, plainly):
    csi = dead_links().replace(
        k_factor=torch.tensor([0, 1, torch.inf]), present=torch.arange(9) != 4
    )
    torch.testing.assert_close(Links.of(csi), plainly(Links.of, csi), rtol=1e-12, atol=1e-14)


def test_a_large_crowded_drop_loses_nothing_by_climbing_among_the_served():
    csi = random_csi(drops=1, users=170, satellites=2, array=(4, 4))
    searched, plain = (
        (approximate_rates(csi, precode(csi, "ms_wsr", warm_up_iterations=n)) * csi.weight).sum()
        for n in (15, 0)
    )
    assert searched > plain
