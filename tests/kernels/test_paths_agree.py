"""Whole solvers and layers on each instruction set, against their plain twins."""

import json

import pytest
import torch

from satprecode import CSI, Scenario, approximate_rates, precode
from satprecode.kernels.library import active_path, available_paths
from satprecode.kernels.loops import Objective, compiled_climb
from satprecode.nn import BeamNet, DenseTransformer
from satprecode.parallel import torch_threads
from satprecode.precoding.ascent import climb
from satprecode.precoding.crowding import choose_users
from satprecode.precoding.links import Links
from tests.support import assert_close, random_csi

SOLVERS = ["ms_jocdwm", "ms_jowm", "ms_wsr"]
pytestmark = pytest.mark.filterwarnings("ignore:the input is far")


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


def test_the_ascent_with_a_floor_and_a_cap_and_a_bad_neighbour(path, plainly):
    links, goal = Links.of(random_csi(drops=3, users=7, snr_db=25)), Objective(1e-3, 1.6, 4, 0.2)
    start = torch.eye(7).double().repeat(3, 3, 1, 1)
    expected = plainly(climb, links, goal, start, 20, 0)
    start[1] = torch.nan
    assert_close(climb(links, goal, start, 20, 0)[::2], expected[::2], 1e-8)
    with pytest.raises(ValueError, match="start"):
        compiled_climb(links, start[:2], goal, 1, 0)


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
    goal = Objective(1e-3, 1.6, 4)
    chosen = choose_users(links, goal)
    assert torch.equal(chosen, plainly(choose_users, links, goal))
    assert (chosen.sum(1) > 2).all() and (chosen.sum(1) < 15).all()


@pytest.mark.parametrize("case", ["ordinary", "practical", "dead links", "one user", "crowded"])
@pytest.mark.parametrize(
    "settings",
    [{"wide": True}, {"wide": True, "fairness": 1.2, "width": 16, "heads": 1}, {}],
    ids=str,
)
def test_all_layers_of_beamnet(path, plainly, settings, case):
    torch.manual_seed(0)
    network = BeamNet(**settings)
    for parameter in network.parameters():
        parameter.data += 0.05 * torch.randn_like(parameter)
    csi = {
        **HARD,
        "ordinary": lambda: random_csi(drops=3, users=19, array=(6, 6)),
        "practical": lambda: random_csi(users=19, array=(6, 6), snr_db=25).replace(
            hardware="practical"
        ),
        "crowded": lambda: random_csi(users=50, array=(3, 3)),
    }[case]()
    with torch.no_grad():
        ours, theirs = network(csi), plainly(network, csi)
    assert_close(ours.coefficients, theirs.coefficients, 1e-4)


def test_a_changed_beamnet_runs_its_own_code(path):
    class Halved(BeamNet, name="halved"):
        def _log_shares(self, logit):
            return super()._log_shares(logit / 2)

    del BeamNet.registry["halved"]
    torch.manual_seed(0)
    other_head = BeamNet()
    other_head.layers[0].head = torch.nn.Linear(32, 4, bias=False)
    csi = random_csi(users=7)
    for network in (Halved(), other_head):
        expected = network(csi).coefficients.detach()
        with torch.no_grad():
            assert_close(network(csi).coefficients, expected, 1e-5)


def test_a_large_crowded_drop_loses_nothing_by_climbing_among_the_served():
    csi = random_csi(drops=1, users=170, satellites=2, array=(4, 4))
    searched, plain = (
        (approximate_rates(csi, precode(csi, "ms_wsr", warm_up_iterations=n)) * csi.weight).sum()
        for n in (15, 0)
    )
    assert searched > plain
