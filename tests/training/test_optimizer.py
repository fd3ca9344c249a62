import torch

from satprecode.training.muon import MuonWithAdam
from tests.support import assert_close


def test_steps_are_those_of_pytorchs_muon_and_adam():
    torch.manual_seed(0)
    shapes = [(16, 24), (32, 16), (32, 16), (2, 16), (16,)]
    ours, theirs = ([torch.zeros(shape, requires_grad=True) for shape in shapes] for _ in range(2))
    optimizers = [
        MuonWithAdam(ours, 0.01),
        torch.optim.Muon(theirs[:3], 0.01, weight_decay=0, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(theirs[3:], 0.01, betas=(0.9, 0.99)),
    ]
    for _ in range(4):
        for one, other in zip(ours, theirs, strict=True):
            one.grad = torch.randn_like(one)
            other.grad = one.grad.clone()
        for optimizer in optimizers:
            optimizer.step()
    for one, other in zip(ours, theirs, strict=True):
        assert one.all()
        assert_close(one.detach(), other.detach(), 0.05)  # PyTorch's works in bfloat16.
