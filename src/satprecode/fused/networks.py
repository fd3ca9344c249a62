"""The DTN and BeamNet as fused kernels, each one call without a gradient."""

import math
from typing import Any

import torch
from torch import Tensor

from satprecode._utils.derivatives import needs_gradient
from satprecode._utils.memory import empty_complex
from satprecode.fused.probes import probe_csi
from satprecode.fused.solvers import CLOSED_FORM, LINKS, PRICES, as_argument, takes_links
from satprecode.fused.structure import has_hooks, structure_for_kernel
from satprecode.kernels.calls import FusedKernel, Mirror, call
from satprecode.nn import DTN, BeamNet, Network, beamnet, running
from satprecode.nn.input_summary import summarise_drops
from satprecode.rates.receivers.antenna import RateModel, rate_model_of
from satprecode.system.beams import Beams
from satprecode.system.csi import CSI
from satprecode.system.links import Links
from satprecode.system.precoders import antenna_weights

# A network for a kernel: its depth, width and heads, and then its tensors.
_Layers = tuple[tuple[int, ...], Any]


def _layers_of(network: Network, kind: type[Network]) -> _Layers | None:
    structure = structure_for_kernel(network, kind)
    if structure is None or needs_gradient(*structure.tensors):
        return None
    size = tuple(structure.arguments[name] for name in ("depth", "width", "heads"))
    return size, structure.argument


def _work(per_link: Tensor, users: int, size: tuple[int, ...]) -> int:
    depth, width, _ = size
    return per_link.numel() * depth * (users**2 + 10 * width**2)


def _call_dtn(layers: _Layers, network: DTN, csi: CSI, *results: Tensor | None) -> list[bool]:
    """Fill in those of the coefficients, phases, weights and summaries that are not None.

    Returns whether the kernel has done each drop.
    """
    numbers = (network.link_boost, network.weight_power, network.snr_offset_db)
    if not all(type(n) in (int, float) for n in numbers) or (argument := as_argument(csi)) is None:
        return [False]
    size, tensors = layers
    done = csi.present.new_empty(len(csi))
    settings = (*size, int(bool(network.beamwidths)), *map(float, numbers), tensors)
    call("dtn", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _dtn_beams(network: DTN, csi: CSI) -> Beams | None:
    if (layers := _layers_of(network, DTN)) is None:
        return None
    shape = (len(csi), csi.num_satellites, csi.num_users)
    results = csi.weight.new_empty(*shape, csi.num_users), csi.weight.new_empty(shape)
    done = _call_dtn(layers, network, csi, *results, None, None)
    return Beams(*results, csi) if all(done) else None


def _call_beamnet(
    layers: _Layers, network: BeamNet, csi: CSI, *results: Tensor | None
) -> list[bool]:
    """Like `_call_dtn`, without the phases."""
    has_antenna_limit = network.wide and csi.hardware.antenna_headroom_db is not None
    if has_antenna_limit or (argument := as_argument(csi)) is None:
        return [False]
    size, tensors = layers
    done = csi.present.new_empty(len(csi))
    rate_model = rate_model_of(csi, pointing_as_floor=True) if network.wide else RateModel()
    crowded = beamnet.CROWDED if network.wide and not network.fairness else math.inf
    numbers = map(float, (*rate_model, network.fairness, crowded))
    settings = (*size, int(bool(network.wide)), tensors, *numbers)
    call("beamnet", _work(csi.link_gain, csi.num_users, size), argument, *settings, *results, done)
    return done.tolist()


def _beamnet_beams(network: BeamNet, csi: CSI) -> Beams | None:
    # In a batch, the steps around the layers cost less than a crowded drop would waste here.
    if len(csi) > 1 or (layers := _layers_of(network, BeamNet)) is None:
        return None
    coefficients = csi.weight.new_empty(1, csi.num_satellites, csi.num_users, csi.num_users)
    done = _call_beamnet(layers, network, csi, coefficients, None, None)
    return Beams(coefficients, None, csi) if all(done) else None


def _beamnet_layers(
    network: BeamNet, links: Links, rate_model: RateModel, choice: Tensor, antennas: int
) -> tuple[Tensor, Tensor, Tensor] | None:
    drops, _, users = links.snr.shape
    fits = choice.shape == (drops, 1, users) and takes_links(links, choice)
    if (layers := _layers_of(network, BeamNet)) is None or not fits:
        return None
    size, tensors = layers
    coefficients = links.snr.new_empty(links.gram.shape)
    dual_power = links.snr.new_empty(links.snr.shape, dtype=torch.float32)
    results = coefficients, dual_power, links.snr.new_empty(links.snr.shape)
    settings = (*links.snr.shape, antennas, *size, int(bool(network.wide)), tensors)
    inputs = (*links, choice, *map(float, rate_model), float(network.fairness))
    call("beamnet_layers", _work(links.snr, users, size), *settings, *inputs, *results)
    return results


def _weights_and_summary(network: Any, csi: CSI) -> tuple[Tensor, Tensor] | None:
    """The kernels leave the drops that are crowded, or have idle users or satellites."""
    mirror = {DTN: _DTN, BeamNet: _BEAMNET}.get(type(network))
    if mirror is None or not mirror.holds() or has_hooks(network) or not csi.link_gain.is_cpu:
        return None
    if (layers := _layers_of(network, type(network))) is None:
        return None
    weights = empty_complex(csi.precoder_shape, csi.device)
    summary = csi.weight.new_empty(len(csi), 8)
    if type(network) is DTN:
        done = _call_dtn(layers, network, csi, None, None, weights, summary)
    else:
        done = _call_beamnet(layers, network, csi, None, weights, summary)
    if all(done):
        return weights, summary
    if not any(done):
        return None
    left = [drop for drop, is_done in enumerate(done) if not is_done]
    weights[left] = antenna_weights(running.apply_network(network, csi[left]))
    return weights, summarise_drops(csi)


def _csi_probe(network: Network) -> tuple[Any, ...]:
    return network, probe_csi()


def _layers_probe(network: BeamNet) -> tuple[Any, ...]:
    links = Links.of(probe_csi())
    return network, links, RateModel(1e-3, 1.5, 4), 0 * links.weight[:, None], 20


_DTN = Mirror("DTN", "nn.dtn", "nn.head", "nn.receivers", "nn.transformer", *CLOSED_FORM, *LINKS)
_BEAMNET = Mirror(
    "BeamNet",
    *("nn.beamnet", "nn.beam_inputs", "nn.features", "nn.transformer", *PRICES, *LINKS),
    *("solvers.cluster.link_prices", "solvers.cluster.crowding", "_utils.arithmetic"),
)
_RUNNING = ("nn.running", "nn.input_summary", "solvers.cluster.crowding", "system.beams")
FusedKernel("dtn", _dtn_beams, _csi_probe, _DTN)
FusedKernel("beamnet", _beamnet_beams, _csi_probe, _BEAMNET)
FusedKernel("beamnet_layers", _beamnet_layers, _layers_probe, _BEAMNET)
FusedKernel("dtn or beamnet", _weights_and_summary, _csi_probe, Mirror("a network", *_RUNNING))
