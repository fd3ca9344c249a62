"""Counts of operations, against the textbook's and against PyTorch's own count of products."""

import pytest
import torch
from torch import nn

from satprecode import Area, CsiError, Hardware, Region, Scenario, load_method, precode
from satprecode.benchmark.flops import count_flops

pytestmark = pytest.mark.filterwarnings("ignore")
A, B, SQUARE = torch.ones(3, 5), torch.ones(5, 7), torch.eye(30)
TALL = torch.eye(90, 30)


@pytest.mark.parametrize(
    ("job", "count"),
    [
        (lambda: A @ B, 2 * 3 * 5 * 7),
        (lambda: A.cfloat() @ B.cfloat(), 8 * 3 * 5 * 7),
        (lambda: torch.linalg.cholesky(SQUARE), 30**3 / 3),
        (lambda: torch.linalg.slogdet(SQUARE), 2 * 30**3 / 3),
        (lambda: torch.linalg.eig(SQUARE), 25 * 30**3),
        # The factorisation, the reflections of one right-hand side, and a back substitution
        (lambda: torch.linalg.lstsq(TALL, TALL[:, 0]), 2 * 900 * 80 + (4 * 2700 - 1800) + 900),
        (lambda: torch.cdist(A, B.T), 3 * 3 * 7 * 5),
        (lambda: torch.sparse.mm(SQUARE.to_sparse(), TALL.T), 2 * 30 * 90),
        (lambda: TALL @ SQUARE.to_sparse(), 2 * 30 * 90),
        (lambda: nn.functional.conv_transpose1d(A, torch.ones(3, 4, 2), stride=2), 2 * 15 * 4 * 2),
    ],
)
def test_flops_are_those_of_the_textbook(job, count):
    assert count_flops(job) == (pytest.approx(count), [])


@torch.no_grad()
def test_the_layers_that_pytorch_fuses_in_evaluation():
    tokens, width = 10, 64
    x = torch.ones(1, tokens, width)
    attention = 8 * tokens * width**2 + 4 * tokens**2 * width
    layer = nn.TransformerEncoderLayer(width, 2, 4 * width, batch_first=True).eval()
    lstm = nn.LSTM(width, width, batch_first=True).eval()
    for job, products in (
        (lambda: layer.self_attn(x, x, x), attention),
        (lambda: layer(x), attention + 16 * tokens * width**2),
        (lambda: lstm(x), 16 * tokens * width**2),
    ):
        total, uncounted = count_flops(job)
        assert products <= total < 1.03 * products and not uncounted
    assert torch.backends.mha.get_fastpath_enabled() and torch.backends.mkldnn.enabled


def test_an_unknown_operation_is_named():
    total, uncounted = count_flops(lambda: (A @ B, SQUARE.trace(), torch._foreach_exp([A])))
    assert total == 2 * 3 * 5 * 7 and uncounted == ["foreach_exp", "trace"]


@pytest.mark.parametrize("name", ["ms_jocdwm", "ms_wsr", "dtn", "beamnet", "fleetnet"])
def test_our_schemes_use_no_unknown_operation(name, plainly):
    flaws = {"hardware": Hardware(0, beam_ports=3), "csi_error": CsiError(1)}
    scenario = Scenario(3, 2, (4, 4), region=Region(500), **flaws)
    system = Area(scenario, num_users=4).sample() if name == "fleetnet" else scenario.sample(1)
    scheme = load_method(name)
    assert plainly(count_flops, lambda: precode(system, scheme)).uncounted == []
