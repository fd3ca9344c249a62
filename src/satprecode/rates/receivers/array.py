"""A terminal's approximate rate as a function of its links' powers, and the slopes of that."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from satprecode._utils.arithmetic import power_of
from satprecode._utils.limits import require_memory
from satprecode.kernels.steering import real_steering
from satprecode.rates.receivers.antenna import RateModel
from satprecode.rates.receivers.beam import BeamLinks
from satprecode.rates.receivers.slots import slots_of
from satprecode.rates.receivers.streams import filter_outputs, stream_gains, whitened_gram
from satprecode.system.fleet import Fleet
from satprecode.system.links import coherent_share, direct_share

_NUMBERS_AT_ONCE = 2**21
_SHANNON = RateModel()


def _basis(response: Tensor) -> Tensor:
    """Orthonormal columns that span a user's responses, and one more for all that lies beyond."""
    basis: Tensor = torch.linalg.qr(functional.pad(response.detach(), (0, 1))).Q
    return basis


class ArrayReceiver:
    """The terminals of a fleet, as a `Receiver` of `satprecode.solvers.pricing`.

    Powers are over the noise of one antenna: ``own`` [serving slot, user] is what a link brings of
    its user's beam, and ``leak`` [slot, user] what it brings of all others. ``mmse`` and ``sic``
    put all of a link's power on its direct path. For ``beam``, each link's phase is taken to be
    turned by `turns`. All results are differentiable.

    Args:
        fleet: of any number of drops.
        serving: the indices of the links that carry data.
        rate_model: its gap and its cap apply to each stream.

    Attributes:
        serving: carries values [serving link] into the layout of ``own``, and back.
        links: the same for values [link] and ``leak``.
        response: d [user, antenna, slot], in the real form. Where the antennas outnumber the
            links, it is in a basis of each user's own, which is one larger than the slots.
    """

    def __init__(self, fleet: Fleet, serving: Tensor, rate_model: RateModel = _SHANNON) -> None:
        self.terminal = fleet.terminal
        self.rate_model = rate_model
        self.serving, self.links = slots_of(fleet, serving)
        slots, users = self.links.shape
        antennas = self.terminal.num_antennas
        require_memory(48 * users * slots * min(antennas, slots), "the terminals' receivers")
        north = east = torch.zeros_like(fleet.y)
        if antennas > 1:
            north = fleet.arrival_elevation.cos() * fleet.arrival_azimuth.cos()
            east = fleet.arrival_elevation.cos() * fleet.arrival_azimuth.sin()
        cosines = torch.stack([self.links.padded(north).T, self.links.padded(east).T], 1)
        self._cosines = cosines.split(max(_NUMBERS_AT_ONCE // (antennas * slots), 1))
        responses = map(self._response, self._cosines)
        if antennas > slots + 1:
            responses = (_basis(response).mT @ response for response in responses)  # type: ignore[assignment]
        self.response = torch.cat(list(responses))
        coherence = coherent_share(fleet.k_factor[serving], fleet.phase_var[serving])
        self.beam = BeamLinks(
            self.response,
            self.links.padded(direct_share(fleet.k_factor)).T,
            self.serving.padded(coherence).T.clamp_min(1e-24),
        )

    def _response(self, cosines: Tensor) -> Tensor:
        steering = real_steering(cosines[:, 0], cosines[:, 1], self.terminal.array)
        return math.sqrt(self.terminal.num_antennas) * steering.mT

    def at_antennas(self, combiner: Tensor) -> Tensor:
        """A combiner [user, antenna] for `response`, as the weights of the antennas themselves."""
        if combiner.shape[1] < self.terminal.num_antennas:
            parts = zip(self._cosines, combiner.split(len(self._cosines[0])), strict=True)
            combiner = torch.cat(
                [(_basis(self._response(c)) * r[:, None]).sum(2) for c, r in parts]
            )
        return ((1 + 1j) * combiner + (1 - 1j) * combiner.flip(1)) / 2

    def rate(self, own: Tensor, leak: Tensor) -> Tensor:
        """R [user], in bit/s/Hz."""
        return self.slopes(own, leak)[0]

    def slopes(self, own: Tensor, leak: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """R, and in nats ∂R/∂own and −∂R/∂leak.

        A stream also disturbs its user's other streams, so ∂R/∂own can be negative for ``mmse``,
        and for ``sic`` with a gap or a cap.
        """
        of_users = self._beam_slopes if self.terminal.receiver == "beam" else self._stream_slopes
        rate, by_own, by_leak = of_users(own.T.contiguous(), leak.T.contiguous())
        return rate, by_own.T, by_leak.T

    def turns(self, own: Tensor, leak: Tensor) -> Tensor:
        """For ``beam``: the angle [serving slot, user] to add to the phase of each link's beam.

        The beams are taken to arrive in phase with their links' mean channels, as for one antenna.
        """
        gain = self.beam.direct_gain(self.beam.matched_combiner(own.T, leak.T))
        return -gain[:, : len(own)].angle().T

    def _stream_slopes(self, own: Tensor, leak: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        streams = own.shape[1]
        gram = whitened_gram(self.response, leak, streams)
        outputs = filter_outputs(self.terminal.receiver, gram, own)
        gain = stream_gains(outputs)
        rate, by_sinr, _ = self.rate_model.slopes(own * gain, own.new_ones(()))
        harm = (by_sinr * own)[..., None] * outputs.square()  # Of each link's power, to each stream
        among = harm[..., :streams].triu(1)
        if self.terminal.receiver == "mmse":
            among = among + harm[..., :streams].tril(-1)
        return rate.sum(1), by_sinr * gain - among.sum(1), harm.sum(1)

    def _beam_slopes(self, own: Tensor, leak: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Those of one antenna behind the combiner, which is at its best and so has no slope."""
        beam, streams = self.beam, own.shape[1]
        direct = power_of(beam.direct_gain(beam.matched_combiner(own, leak)))
        gain = beam.direct * direct + (1 - beam.direct)
        in_phase = beam.coherence * direct[:, :streams]
        rest = (gain[:, :streams] - in_phase).clamp_min(0)
        coherent = (own * in_phase + 1e-24).sqrt()
        mean = coherent.sum(1, keepdim=True)
        signal = mean.square() + (own * rest).sum(1, keepdim=True)
        unwanted = 1 + (leak * gain).sum(1, keepdim=True)
        rate, by_signal, by_unwanted = self.rate_model.slopes(signal, unwanted)
        return rate[:, 0], by_signal * (in_phase * mean / coherent + rest), by_unwanted * gain
