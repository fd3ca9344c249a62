"""What the DTN and its rivals share: their inputs, their head and its three adjustments."""

import inspect
import threading

import torch
from torch import Tensor, nn

from satprecode._utils.checks import check_flag, check_number
from satprecode.nn.network import check_layer_sizes
from satprecode.nn.receivers import DTN_INPUTS, ReceiverNetwork, beams_of_receiver, raw_inputs
from satprecode.solvers.cluster.closed_form import Receiver
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI

# The axes of a tensor [drop, user, satellite, feature].
USERS = 1
SATELLITES = 2
# The paper's number of satellites.
_UNIT_SATELLITES = 5
_lock = threading.RLock()


class HeadedNetwork(ReceiverNetwork):
    """From the `dtn_inputs` X, a subclass makes features M of the links and Y of the users. Then::

        Ã = FC(M),   ã = √(S/5)·sigmoid(FC(Y)),   ū = sigmoid(FC(Y)),

    and ā_k = (ã_k, Ã_k1, …, Ã_kS). The `DTN` explains the arguments.
    """

    centre: Tensor
    spread: Tensor
    # Whether the scales of the inputs are stored with the weights.
    _stores_scales = False
    _default_offset_db = 0.0

    def __init__(
        self,
        link_boost: float,
        weight_power: float,
        snr_offset_db: float,
        beamwidths: bool,
        **sizes: int,
    ) -> None:
        super().__init__(
            **sizes,
            link_boost=link_boost,
            weight_power=weight_power,
            snr_offset_db=snr_offset_db,
            beamwidths=beamwidths,
        )
        check_layer_sizes(sizes["depth"], sizes["width"], sizes.get("heads", 1))
        self.link_boost = check_number("link_boost", link_boost, 0.1, 10)
        self.weight_power = check_number("weight_power", weight_power, 0.1, 4)
        self.snr_offset_db = check_number("snr_offset_db", snr_offset_db, -20, 20)
        self.beamwidths = check_flag("beamwidths", beamwidths)
        for name in ("centre", "spread"):
            values = [float(getattr(scale, name)) for scale in DTN_INPUTS.values()]
            self.register_buffer(name, torch.tensor(values), persistent=self._stores_scales)
        self.embed = nn.Linear(len(DTN_INPUTS), sizes["width"])

    def _add_head(self, width: int) -> None:
        """Where a constructor calls this decides the order in which its weights are drawn."""
        self.link_head = nn.Linear(width, 2)  # Ã
        self.mean_head = nn.Linear(width, 2)  # ã
        self.weight_head = nn.Linear(width, 1)  # ū

    def features(self, embedded: Tensor) -> tuple[Tensor, Tensor]:
        """M [drop, user, satellite, width] and Y [drop, user, width], from FC(X)."""
        raise NotImplementedError

    def receiver(self, csi: CSI, snr_offset_db: float = 0.0) -> Receiver:
        """The network's own output, complex ā and real ū, with the SNR that it reads shifted."""
        inputs = raw_inputs(csi, self.beamwidths, snr_offset_db or self._default_offset_db)
        inputs = (inputs.to(self.centre.dtype) - self.centre) / self.spread
        links, users = self.features(self.embed(inputs))
        # ã is a sum over the satellites, which attention, an average, cannot count.
        count_factor = (inputs.shape[SATELLITES] / _UNIT_SATELLITES) ** 0.5
        mean = self.mean_head(users).sigmoid() * count_factor
        parts = torch.cat([mean[:, :, None], self.link_head(links)], 2).to(inputs.dtype)
        weight = self.weight_head(users).to(inputs.dtype).sigmoid()[..., 0]
        return Receiver(torch.view_as_complex(parts), weight)

    def forward(self, csi: CSI) -> Beams:
        vector, weight = self._shifted_receiver(csi)
        vector = torch.cat([vector[..., :1], self.link_boost * vector[..., 1:]], -1)
        return beams_of_receiver(csi, Receiver(vector, weight.double() ** self.weight_power))

    def _shifted_receiver(self, csi: CSI) -> Receiver:
        if "snr_offset_db" in inspect.signature(self.receiver, follow_wrapped=False).parameters:
            return self.receiver(csi, snr_offset_db=self.snr_offset_db)
        # A user's own `receiver(csi)` cannot hand the offset on, so ours gets it as its default.
        with _lock:
            self._default_offset_db = self.snr_offset_db
            try:
                return self.receiver(csi)
            finally:
                self._default_offset_db = 0.0
