"""The DTN and BeamNet as fused kernels, each one call without a gradient."""

import functools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from satprecode._utils.derivatives import needs_gradient
from satprecode._utils.memory import empty_complex
from satprecode.fused.links import LINKS_MODULES, as_argument
from satprecode.fused.loops import CLOSED_FORM_MODULES, takes_links
from satprecode.fused.probes import probe_csi
from satprecode.fused.stand_in import ModuleStandIn, StandIn
from satprecode.fused.structure import Structure, has_hooks, pristine
from satprecode.fused.transformer import fills_vectors
from satprecode.kernels.calls import Argument, call
from satprecode.kernels.mirror import Mirror
from satprecode.nn import beamnet, running
from satprecode.nn.beamnet import BeamNet
from satprecode.nn.dtn import DTN
from satprecode.nn.input_summary import summarise_drops
from satprecode.nn.network import Network
from satprecode.rates.smooth import rate_model_of
from satprecode.rates.utility import RateModel
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import antenna_weights


def _reference(kind: Any, network: Network) -> nn.Module | None:
    arguments: dict[str, Any] = network.arguments
    size = {
        name: arguments[name] for name in ("depth", "width", "heads", "wide") if name in arguments
    }
    return pristine(kind, **size) if fills_vectors(size["width"], size["heads"]) else None


def _size_of(structure: Structure) -> tuple[int, int, int]:
    """The depth, width and heads that the network was found to have."""
    arguments: Any = structure.reference.arguments
    return arguments["depth"], arguments["width"], arguments["heads"]


def _work(per_link: Tensor, users: int, size: tuple[int, int, int]) -> int:
    depth, width, _ = size
    return per_link.numel() * depth * (users**2 + 10 * width**2)


def _call_dtn(structure: Structure, network: DTN, csi: CSI, *results: Tensor | None) -> list[bool]:
    """Fill in those of the coefficients, phases, weights and summaries that are not None.

    Returns whether the kernel has done each drop.
    """
    numbers = (network.link_boost, network.weight_power, network.snr_offset_db)
    if not all(type(n) in (int, float) for n in numbers) or (argument := as_argument(csi)) is None:
        return [False]
    size = _size_of(structure)
    done = csi.present.new_empty(len(csi))
    settings = (*size, int(bool(network.beamwidths)), *map(float, numbers), structure.argument)
    call("dtn", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _dtn_beams(structure: Structure, network: DTN, csi: CSI) -> Beams | None:
    if needs_gradient(*structure.tensors):
        return None
    shape = (len(csi), csi.num_satellites, csi.num_users)
    results = csi.weight.new_empty(*shape, csi.num_users), csi.weight.new_empty(shape)
    done = _call_dtn(structure, network, csi, *results, None, None)
    return Beams(*results, csi) if all(done) else None


def _call_beamnet(
    structure: Structure, network: BeamNet, csi: CSI, *results: Tensor | None
) -> list[bool]:
    """Like `_call_dtn`, without the phases."""
    has_antenna_limit = network.wide and csi.hardware.antenna_headroom_db is not None
    if has_antenna_limit or (argument := as_argument(csi)) is None:
        return [False]
    size = _size_of(structure)
    done = csi.present.new_empty(len(csi))
    rate_model = rate_model_of(csi, pointing_as_floor=True) if network.wide else RateModel()
    crowded = beamnet.CROWDED if network.wide and not network.fairness else math.inf
    numbers = map(float, (*rate_model, network.fairness, crowded))
    settings = (*size, int(bool(network.wide)), structure.argument, *numbers)
    call("beamnet", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _beamnet_beams(structure: Structure, network: BeamNet, csi: CSI) -> Beams | None:
    # In a batch, the steps around the layers cost less than a crowded drop would waste here.
    if len(csi) > 1 or needs_gradient(*structure.tensors):
        return None
    coefficients = csi.weight.new_empty(1, csi.num_satellites, csi.num_users, csi.num_users)
    done = _call_beamnet(structure, network, csi, coefficients, None, None)
    return Beams(coefficients, None, csi) if all(done) else None


def _beamnet_layers(
    structure: Structure,
    network: BeamNet,
    links: Links,
    rate_model: RateModel,
    choice: Tensor,
    antennas: int,
) -> tuple[Tensor, Tensor, Tensor] | None:
    drops, _, users = links.snr.shape
    fits = takes_links(links, Argument("choice", choice, (drops, 1, users)))
    if not fits or needs_gradient(*structure.tensors):
        return None
    size = _size_of(structure)
    coefficients = links.snr.new_empty(links.gram.shape)
    dual_power = links.snr.new_empty(links.snr.shape, dtype=torch.float32)
    results = coefficients, dual_power, links.snr.new_empty(links.snr.shape)
    settings = (*links.snr.shape, antennas, *size, int(bool(network.wide)), structure.argument)
    inputs = (*links, choice, *map(float, rate_model), float(network.fairness))
    call("beamnet_layers", _work(links.snr, users, size), *settings, *inputs, *results)
    return results


def _weights_and_summary(
    structure: Structure, network: Any, csi: CSI
) -> tuple[Tensor, Tensor] | None:
    """The kernels leave the drops that are crowded, or have idle users or satellites."""
    if has_hooks(network) or needs_gradient(*structure.tensors) or not csi.link_gain.is_cpu:
        return None
    weights = empty_complex(csi.precoder_shape, csi.device)
    summary = csi.weight.new_empty(len(csi), 8)
    if type(network) is DTN:
        done = _call_dtn(structure, network, csi, None, None, weights, summary)
    else:
        done = _call_beamnet(structure, network, csi, None, weights, summary)
    if all(done):
        return weights, summary
    if not any(done):
        return None
    left = [drop for drop, is_done in enumerate(done) if not is_done]
    weights[left] = antenna_weights(running.apply_network(network, csi[left]))
    return weights, summarise_drops(csi)


class _ByNetwork(StandIn):
    """One function runs every network, so it hands over to the stand-in for the network's class."""

    def _run(self, plain: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        own = _RUNNING.get(type(arguments[0]))
        return own._run(plain, *arguments, **named) if own and own.mirror.holds() else None


def _csi_probe(network: Network) -> tuple[CSI]:
    return (probe_csi(),)


def _layers_probe(network: BeamNet) -> tuple[Any, ...]:
    links = Links.of(probe_csi())
    return links, RateModel(1e-3, 1.5, 4), 0 * links.weight[:, None], 20


_dtn_like = functools.partial(_reference, DTN)
_beamnet_like = functools.partial(_reference, BeamNet)
_DTN = Mirror(
    "DTN", "nn.dtn", "nn.receivers", "nn.transformer", *CLOSED_FORM_MODULES, *LINKS_MODULES
)
_BEAMNET = Mirror(
    "BeamNet",
    *("nn.beamnet", "nn.beam_inputs", "nn.features", "nn.transformer", "solvers.pricing"),
    *("solvers.cluster.link_prices", "criteria.sum_rate"),
    *("solvers.cluster.crowding", "kernels.zero_forcing", "rates.utility", "_utils.arithmetic"),
    *LINKS_MODULES,
)
_RUNNING_MIRROR = Mirror(
    "a trained network",
    "nn.running",
    "nn.input_summary",
    "solvers.cluster.crowding",
    "system.beams",
)
_running = (running, "weights_and_summary", _weights_and_summary, _csi_probe)
_RUNNING = {
    DTN: ModuleStandIn(*_running, _DTN, _dtn_like),
    BeamNet: ModuleStandIn(*_running, _BEAMNET, _beamnet_like),
}
STAND_INS = (
    ModuleStandIn(DTN, "forward", _dtn_beams, _csi_probe, _DTN, _dtn_like),
    ModuleStandIn(BeamNet, "forward", _beamnet_beams, _csi_probe, _BEAMNET, _beamnet_like),
    ModuleStandIn(BeamNet, "_unfold", _beamnet_layers, _layers_probe, _BEAMNET, _beamnet_like),
    _ByNetwork(*_running, _RUNNING_MIRROR),
)
