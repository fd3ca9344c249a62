"""Twins of the whole networks, each one call without a gradient."""

import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from satprecode.csi import CSI
from satprecode.derivatives import needs_gradient
from satprecode.kernels.calls import Array, call
from satprecode.kernels.definition import Definition
from satprecode.memory import empty_complex
from satprecode.nn import DTN, PMA, BeamNet, DenseTransformer, TransformerBlock, beamnet, running
from satprecode.nn.beamnet import _Layer
from satprecode.nn.familiarity import describe
from satprecode.nn.features import Features
from satprecode.precoding.beams import Beams, to_antennas
from satprecode.precoding.links import Links
from satprecode.precoding.payload.model import objective_of
from satprecode.precoding.utility import Objective
from satprecode.twins.csi import CSI_CLASSES, as_argument
from satprecode.twins.layout import Anatomy, Part, hooks_of, linear, series
from satprecode.twins.probes import probe_csi
from satprecode.twins.solvers import takes
from satprecode.twins.transformer import LAYER_CLASSES, dense, fills_vectors
from satprecode.twins.twin import ModuleTwin

# In the order in which the kernel works them out. Unless wide, a network has the first 7 and 11.
_LINK_FEATURES = (
    *("log_snr", "alive", "coherence", "log_scattered", "log_weight", "log_overlap"),
    *("largest_overlap", "chosen", "log_floor_over_noise", "log_users_per_antenna"),
    *("log_satellites", "has_cap"),
)
_STATE_FEATURES = (
    *("log_benefit_over_cost", "log_share", "root_share", "own_gain", "log_own_gain"),
    *("interference_share_of_cost", "log_loading_step", "share_of_signal", "log_leak"),
    *("rate_in_nats", "log_disturbance", "rate_over_cap", "log_power_used"),
)


def _size(network: Any) -> tuple[int, int, int]:
    return network.arguments["depth"], network.arguments["width"], network.arguments["heads"]


def _dtn_layout(network: DTN) -> Part | None:
    depth, width, heads = _size(network)
    pool = {
        "seed": (width,),
        "query": linear(width, width),
        "key_value": linear(width, 2 * width),
        "feed": linear(width, width),
    }
    members: dict[str, Any] = {
        "centre": (8,),
        "spread": (8,),
        "embed": linear(8, width),
        "body": series(nn.Sequential, [dense(width, heads, (1, 2), False, False)] * depth),
        "pool": Part(PMA, pool, {"axis": 2, "heads": heads}),
        "link_head": linear(width, 2),
        "mean_head": linear(width, 2),
        "weight_head": linear(width, 1),
    }
    return Part(DTN, members) if fills_vectors(width, heads) else None


def _call_dtn(anatomy: Anatomy, network: DTN, csi: CSI, *results: Tensor | None) -> list[bool]:
    """Whether the kernel has done each drop."""
    numbers = (network.link_boost, network.weight_power, network.snr_offset_db)
    if not all(type(n) in (int, float) for n in numbers) or (argument := as_argument(csi)) is None:
        return [False]
    size, done = _size_of(anatomy, "body"), csi.present.new_empty(len(csi))
    settings = (*size, int(bool(network.beamwidths)), *map(float, numbers), anatomy.argument)
    call("dtn", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _run_dtn(anatomy: Anatomy, network: DTN, csi: CSI) -> Beams | None:
    if needs_gradient(*anatomy.tensors):
        return None
    shape = (len(csi), csi.num_satellites, csi.num_users)
    beams = Beams(csi.weight.new_empty(*shape, csi.num_users), csi.weight.new_empty(shape))
    return beams if all(_call_dtn(anatomy, network, csi, *beams, None, None)) else None


def _size_of(anatomy: Anatomy, stack: str) -> tuple[int, int, int]:
    """The depth, width and heads that the module was found to have."""
    layers: Any = anatomy.part.members[stack]
    first = layers.members["0"]
    block = first.members.get("mix", first).members["blocks"].members["0"]
    return len(layers.members), block.settings["width"], block.settings["heads"]


def _work(per_link: Tensor, users: int, size: tuple[int, int, int]) -> int:
    return per_link.numel() * size[0] * (users**2 + 10 * size[1] ** 2)


def _features(names: tuple[str, ...]) -> Part:
    return Part(Features, {"table": (4, len(names))}, {"names": names})


def _beamnet_layout(network: BeamNet) -> Part | None:
    depth, width, heads = _size(network)
    link, state, outputs = (12, 13, 5) if network.wide else (7, 11, 4)
    layer = {
        "read": linear(state, width),
        "mix": dense(width, heads, (2, 1), True, True),
        "head": linear(width, outputs),
    }
    members = {
        "link_features": _features(_LINK_FEATURES[:link]),
        "state_features": _features(_STATE_FEATURES[:state]),
        "embed": linear(link, width),
        "layers": series(nn.ModuleList, [Part(_Layer, layer)] * depth),
    }
    return Part(BeamNet, members) if fills_vectors(width, heads) else None


def _run_steer(
    anatomy: Anatomy, network: BeamNet, links: Links, goal: Objective, choice: Tensor, antennas: int
) -> tuple[Beams, Tensor, Tensor] | None:
    drops, _, users = links.snr.shape
    if needs_gradient(*anatomy.tensors) or not takes(links, Array("", choice, (drops, 1, users))):
        return None
    size, new = _size_of(anatomy, "layers"), links.snr.new_empty
    beams, power = new(links.gram.shape), new(links.snr.shape)
    loading = new(links.snr.shape, dtype=torch.float32)
    settings = (*links.snr.shape, antennas, *size, int(bool(network.wide)), anatomy.argument)
    inputs = (*links, choice, *map(float, goal), float(network.fairness))
    call("beamnet_layers", _work(links.snr, users, size), *settings, *inputs, beams, loading, power)
    return Beams(beams), loading, power


def _call_beamnet(
    anatomy: Anatomy, network: BeamNet, csi: CSI, *results: Tensor | None
) -> list[bool]:
    tapered = network.wide and csi.hardware.antenna_headroom_db is not None
    if tapered or (argument := as_argument(csi)) is None:
        return [False]
    size, done = _size_of(anatomy, "layers"), csi.present.new_empty(len(csi))
    goal = objective_of(csi, pointing_as_floor=True) if network.wide else Objective()
    crowded = beamnet.CROWDED if network.wide and not network.fairness else math.inf
    numbers = map(float, (*goal, network.fairness, crowded))
    settings = (*size, int(bool(network.wide)), anatomy.argument, *numbers)
    call("beamnet", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _run_beamnet(anatomy: Anatomy, network: BeamNet, csi: CSI) -> Beams | None:
    # In a batch, the steps around the layers cost less than a crowded drop would waste here.
    if len(csi) > 1 or needs_gradient(*anatomy.tensors):
        return None
    beams = csi.weight.new_empty(1, csi.num_satellites, csi.num_users, csi.num_users)
    return Beams(beams) if all(_call_beamnet(anatomy, network, csi, beams, None, None)) else None


def _run_all(anatomy: Anatomy, network: Any, csi: CSI) -> tuple[Tensor, Tensor] | None:
    """The kernels leave the drops that are crowded, or have idle users or satellites."""
    if any(hooks_of(network)) or needs_gradient(*anatomy.tensors) or not csi.link_gain.is_cpu:
        return None
    results = empty_complex(csi.precoder_shape, csi.device), csi.weight.new_empty(len(csi), 8)
    if type(network) is DTN:
        done = _call_dtn(anatomy, network, csi, None, None, *results)
    else:
        done = _call_beamnet(anatomy, network, csi, None, *results)
    if all(done) or not any(done):
        return results if all(done) else None
    left = [drop for drop, is_done in enumerate(done) if not is_done]
    results[0][left] = to_antennas(csi[left], running.apply_network(network, csi[left]))
    return results[0], describe(csi)


class _RunningTwin(ModuleTwin):
    """One function runs both networks, and an edit of one must not slow the other."""

    def __init__(self) -> None:
        place = (running, "weights_and_description")
        layouts: dict[type, Any] = {DTN: _dtn_layout, BeamNet: _beamnet_layout}
        super().__init__(
            *place, _run_all, lambda _: (probe_csi(),), layout=lambda n: layouts[type(n)](n)
        )
        self._definitions = {
            kind: Definition(kind.__name__, place, (functional, "linear"), classes=classes)
            for kind, classes in ((DTN, _DTN_CLASSES), (BeamNet, _BEAMNET_CLASSES))
        }

    def definition_for(self, *arguments: Any) -> Definition | None:
        return self._definitions.get(type(arguments[0]))


def _steer_probe(network: BeamNet) -> tuple[Any, ...]:
    links = Links.of(probe_csi())
    return links, Objective(1e-3, 1.5, 4), 0 * links.weight[:, None], 20


_CLASSES = (*LAYER_CLASSES, *CSI_CLASSES, DenseTransformer, TransformerBlock, nn.Sequential)
_DTN_CLASSES, _BEAMNET_CLASSES = (*_CLASSES, DTN, PMA), (*_CLASSES, BeamNet, _Layer, Features)
TWINS = (
    ModuleTwin(
        DTN, "forward", _run_dtn, lambda _: (probe_csi(),), _DTN_CLASSES, layout=_dtn_layout
    ),
    ModuleTwin(
        BeamNet, "_steer", _run_steer, _steer_probe, _BEAMNET_CLASSES, layout=_beamnet_layout
    ),
    ModuleTwin(
        BeamNet,
        "forward",
        _run_beamnet,
        lambda _: (probe_csi(),),
        _BEAMNET_CLASSES,
        layout=_beamnet_layout,
    ),
    _RunningTwin(),
)
