"""The two ways to train a network: on a solver's labels, or on the rate itself."""

from typing import Any

import torch
from torch import Tensor

from satprecode._utils.checks import check_choice, check_int, check_number
from satprecode._utils.errors import InputError
from satprecode.criteria.sum_rate import SumRate, fair_rate
from satprecode.nn import Network
from satprecode.nn.losses import DISTANCES, criterion_loss, receiver_loss
from satprecode.rates.amplifiers import transmit
from satprecode.rates.dense import faded_rates, response
from satprecode.rates.smooth import smooth_rates
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.beams import Beams
from satprecode.system.terminal import ONE_ANTENNA, Terminal
from satprecode.training.base import PrecodingModule
from satprecode.training.batches import Batch, on_a_copy
from satprecode.training.hyperparameters import Setting
from satprecode.training.labels import solver_label


def _refuse_other_problems(module: PrecodingModule, terminal: Terminal = ONE_ANTENNA) -> None:
    """For a network that predicts MS-JoCDWM's receivers."""
    is_sum_rate = module.criterion in (None, SumRate())
    if hasattr(module.network, "receiver") and not (is_sum_rate and terminal.is_plain):
        asked = f"the terminal {terminal}" if is_sum_rate else module.criterion
        raise InputError(
            f"{module.network.name} cannot be trained for {asked}: its closed form and its labels "
            "are those of the sum rate to one antenna; train pricenet, beamnet or fleetnet"
        )


class LabelModule(PrecodingModule, splits_batches=True, logs_more=False):
    """Supervised training on MS-JoCDWM's receivers, for a `ReceiverNetwork` such as the DTN.

    The loss is c·mean_k ℓ(ā_k) + (1 − c)·ℓ(ū), where ℓ is the distance from the label.
    `LabelledData` stores the labels. Drops that come without them are labelled by the solver in
    every step, which is slower.

    Args:
        network: any network with a ``receiver`` method.
        loss: the distance ℓ: ``si_nmse``, ``cosine``, ``nmse`` or ``mse``.
        c: the weight of the loss on ā.
        **kwargs: ``optimizer`` and the other arguments of `PrecodingModule`.

    Example:
        >>> LabelModule(DTN(), loss="cosine").mean_loss(Scenario(num_users=6).sample(2)).shape
        torch.Size([])
    """

    needs_labels = True
    c = Setting(check_number, 0, 1)

    def __init__(
        self, network: Network, loss: str = "si_nmse", c: float = 0.5, **kwargs: Any
    ) -> None:
        super().__init__(network, **kwargs)
        if not hasattr(network, "receiver"):
            raise InputError(
                f"the network {network.name} predicts no receiver to compare with labels"
            )
        self.distance = DISTANCES[check_choice("loss", loss, DISTANCES)]
        self.c = c
        _refuse_other_problems(self)

    def loss(self, batch: Batch) -> Tensor:
        _refuse_other_problems(self, batch.csi.terminal)
        network: Any = self.network
        label = solver_label(batch.csi) if batch.label is None else batch.label
        estimate = network.receiver(batch.csi)
        # Broadcasting would hide a wrong shape, and train on nonsense.
        shapes = [[list(field.shape) for field in one] for one in (estimate, label)]
        if shapes[0] != shapes[1]:
            raise InputError(
                f"{network.name} must give a Receiver of the shapes {shapes[1]}, not {shapes[0]}"
            )
        return receiver_loss(Receiver(*estimate), label, self.distance, self.c)


class RateModule(PrecodingModule, splits_batches=True, logs_more=False):
    """Training without labels: the loss is −log of the α-fair mean rate, with the network's α.

    With a ``criterion``, it is the negative of its smooth form, `Criterion.smoothed`.

    Args:
        network: from CSI to a precoder.
        fading_draws: 0 to train on the approximate rate, or Monte Carlo draws a drop for R_E.
            Drops with real hardware, errors of the CSI, or terminals with several antennas or
            streams always train on the smooth approximate rate.
        **kwargs: ``optimizer`` and the other arguments of `PrecodingModule`.
    """

    fading_draws = Setting(check_int, 0, 4096)

    def __init__(self, network: Network, fading_draws: int = 0, **kwargs: Any) -> None:
        super().__init__(network, **kwargs)
        self.fading_draws = fading_draws
        _refuse_other_problems(self)

    def loss(self, batch: Batch) -> Tensor:
        csi = batch.csi
        _refuse_other_problems(self, csi.terminal)
        if self.network.trains_pooled and csi.hardware.antenna_headroom_db is not None:
            power_w = csi.power_w * min(csi.hardware.headroom, 1)
            hardware = csi.hardware.replace(antenna_headroom_db=None)
            csi = csi.replace(power_w=power_w, hardware=hardware)
        csi, precoder = on_a_copy(self, csi)
        if not (isinstance(precoder, Beams) and precoder.is_made_for(csi)):
            precoder = transmit(csi, precoder, self.network.name)
        is_exact = csi.hardware == csi.hardware.flawless and not csi.csi_error
        if self.fading_draws and is_exact and csi.terminal.is_plain:
            reply = response(csi, precoder)
            normal = torch.randn(3, self.fading_draws, *reply.leak.shape, device=csi.device)
            rates = faded_rates(csi, [reply], normal)[0]
        else:
            rates = smooth_rates(csi, precoder)
        if self.criterion:
            return criterion_loss(self.criterion, rates, response(csi, precoder).power.sum(-1), csi)
        return -(fair_rate(rates, csi.weight * csi.usable.any(2), self.fairness) + 1e-12).log()
