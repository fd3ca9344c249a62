import pytest
import torch
from torch import nn

from satprecode.criteria.sum_rate import fair_rate
from satprecode.nn import DTN, PMA, BeamNet, DenseTransformer, DyT, TransformerBlock
from satprecode.nn.losses import DISTANCES, receiver_loss
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.training import Batch, RateModule
from tests.support import assert_close, random_csi


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def shaken(module):
    for parameter in module.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return module.requires_grad_(False)


def attention(in_weight, in_bias, out=None):
    """PyTorch's own multi-head attention with these weights."""
    layer = nn.MultiheadAttention(8, 2, batch_first=True).requires_grad_(False)
    layer.in_proj_weight.data, layer.in_proj_bias.data = in_weight, in_bias
    layer.out_proj.weight.data, layer.out_proj.bias.data = out or (torch.eye(8), torch.zeros(8))
    return layer


def test_dyt():
    layer, x = shaken(DyT(4)), torch.randn(3, 4)
    assert_close(layer(x), layer.scale * torch.tanh(layer.slope * x) + layer.shift, 1e-6)


def test_the_block_against_pytorchs_attention():
    block, x = shaken(TransformerBlock(8, 2, axis=1)), torch.randn(3, 5, 8)
    attend = attention(*block.project.parameters(), tuple(block.merge.parameters()))
    y = x + attend(*[block.attention_norm(x)] * 3)[0]
    assert_close(block(x), y + block.contract(block.expand(block.feed_norm(y)).relu()), 1e-5)


def test_pma_against_pytorchs_attention():
    pool, x = shaken(PMA(8, 2, axis=1)), torch.randn(3, 5, 8)
    pairs = zip(pool.query.parameters(), pool.key_value.parameters(), strict=True)
    seed = pool.seed.expand(3, 1, 8)
    o = (pool.query(seed) + attention(*map(torch.cat, pairs))(seed, x, x)[0])[:, 0]
    assert_close(pool(x), o + pool.feed(o).relu(), 1e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_the_dense_transformer_mixes_and_is_equivariant_along_every_axis(dimensions):
    axes = range(1, dimensions + 1)
    layer, x = shaken(DenseTransformer(8, 2, axes)), torch.randn(2, *(2 + a for a in axes), 8)
    for axis in axes:
        order = torch.arange(x.shape[axis]).roll(1)
        assert_close(layer(x.index_select(axis, order)), layer(x).index_select(axis, order), 1e-5)
    nudged = x.clone()
    nudged[(0,) * (dimensions + 1)] += 5
    change = (layer(nudged) - layer(x)).abs().sum(-1)
    assert (change[0] > 0).all() and (change[1] == 0).all()


def test_the_dtn_is_equivariant_in_users_and_its_user_heads_are_invariant_in_satellites():
    network, csi = shaken(DTN()), random_csi()
    users, satellites = torch.tensor([3, 0, 4, 1, 2]), torch.tensor([1, 2, 0])
    (vector, weight), moved = network.receiver(csi), network.receiver(csi.take(users, satellites))
    assert_close(moved.weight, weight[:, users], 1e-4)
    assert_close(moved.vector[..., 0], vector[:, users, 0], 1e-4)
    assert_close(moved.vector[..., 1:], vector[:, users][..., 1 + satellites], 1e-4)


@pytest.mark.parametrize("name", DISTANCES)
def test_only_two_losses_ignore_scale(name):
    label = Receiver(torch.rand(2, 5, 4), torch.rand(2, 5))
    guess = Receiver(torch.randn(2, 5, 4, dtype=torch.complex64), torch.rand(2, 5))
    scaled = Receiver(guess.vector * torch.randn(2, 5, 1, dtype=torch.complex64), 7 * guess.weight)
    plain, other, exact = (
        receiver_loss(x, label, DISTANCES[name], 0.5) for x in (guess, scaled, label)
    )
    assert torch.allclose(plain, other, atol=1e-5) == (name in ("si_nmse", "cosine"))
    assert exact.abs().max() < 1e-6 < plain.min()


def test_si_nmse_is_the_least_squares_residual():
    guess, label = torch.randn(2, 6, dtype=torch.complex128)
    residual = label - guess * torch.linalg.lstsq(guess[:, None], label[:, None]).solution[0]
    assert DISTANCES["si_nmse"](guess, label) == pytest.approx(
        (residual.norm() / label.norm()) ** 2
    )


def test_c_weighs_the_vectors_against_the_weights():
    label, guess = (
        Receiver(torch.ones(1, 2, 3), torch.ones(1, 2)),
        Receiver(torch.zeros(1, 2, 3), torch.ones(1, 2)),
    )
    assert receiver_loss(guess, label, DISTANCES["mse"], 0.8) == pytest.approx(0.8)


@pytest.mark.parametrize(("fairness", "mean"), [(0, 2.5), (1, 2.0), (2, 1.6)])
def test_fair_rates_are_the_classical_means(fairness, mean):
    rates, weight = torch.tensor([[1.0, 4.0, 0.0]]), torch.tensor([[3.0, 3.0, 0.0]])
    assert fair_rate(rates, weight, fairness) == pytest.approx(mean, abs=0.005)


@pytest.mark.parametrize(("fairness", "draws"), [(0, 0), (1, 0), (0, 4), (2, 4)])
def test_beamnets_gradient_is_finite_with_dead_links_users_satellites_and_drops(fairness, draws):
    csi = random_csi(drops=3, users=8, array=(2, 2), snr_db=30)
    gain, weight = csi.link_gain.clone(), csi.weight.clone()
    gain[0, 0], gain[0, :, 1], gain[1, 2, 2], gain[2], weight[1, 0] = 0, 0, 0, 0, 0
    module = RateModule(shaken(BeamNet(fairness=fairness)).requires_grad_(), draws)
    module.loss(Batch(csi.replace(link_gain=gain, weight=weight))).sum().backward()
    assert all(p.grad.isfinite().all() and p.grad.any() for p in module.parameters())
