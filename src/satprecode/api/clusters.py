"""Running a scheme on the CSI of many drops, a few at a time and on several threads."""

import math

import torch
from torch import Tensor

from satprecode._utils.copies import unshared
from satprecode._utils.limits import drops_per_chunk
from satprecode._utils.memory import empty_complex
from satprecode._utils.parallel import on_threads
from satprecode.api.plan import Plan, Result
from satprecode.api.scheme import Scheme, is_all_ours
from satprecode.nn import running
from satprecode.nn.input_summary import InputSummary
from satprecode.rates.amplifiers import transmit
from satprecode.solvers.cluster.schemes.ms_wsr import ms_wsr
from satprecode.system.csi import CSI
from satprecode.system.precoders import AntennaWeights, beams_for

# Fewer drops are not worth a thread of their own, and more take memory for no gain.
_FEWEST_DROPS = 4
_MOST_DROPS = 128
# A drop with fewer weights and K×K coefficients than this needs no check of the memory.
_SMALL_DROP = 500_000


def threads_for(scheme: Scheme, device: torch.device) -> int:
    """On how many threads the scheme may work on its batches."""
    threads = torch.get_num_threads()
    return threads if threads > 1 and device.type == "cpu" and is_all_ours(scheme) else 1


def cluster_batches(csi: CSI, threads: int) -> list[slice]:
    """Runs of drops of one length, and as many for each thread, so that they end together."""
    if len(csi) == 1 and csi.link_gain.numel() * (csi.num_users + csi.num_antennas) < _SMALL_DROP:
        return [slice(0, 1)]
    most = min(drops_per_chunk(csi.num_users, csi.num_satellites, csi.num_antennas), _MOST_DROPS)
    count = threads * math.ceil(len(csi) / (most * threads))
    size = min(max(math.ceil(len(csi) / count), _FEWEST_DROPS), most)
    return [slice(first, first + size) for first in range(0, len(csi), size)]


@torch.no_grad()
def _precode_batch(csi: CSI, plan: Plan, start: Tensor | None) -> tuple[Tensor, list[InputSummary]]:
    """The weights that the hardware sends, and for a trained network the summary of its input."""
    scheme = plan.scheme
    own_csi = csi if scheme.is_built_in else unshared(csi)
    options = plan.options if start is None else {**plan.options, "start": start.clone()}
    summaries = []
    if scheme.is_trained:
        precoder, summary = running.weights_and_summary(scheme.network_on(csi.device), own_csi)
        summaries.append(summary)
    else:
        precoder = scheme.on_system(own_csi, **options)
    weights = transmit(csi, precoder, plan.name)
    if plan.polish:
        first = beams_for(own_csi, precoder) or weights
        polished = ms_wsr(csi, start=first, max_iterations=plan.polish, fairness=plan.aim.fairness)
        weights = transmit(csi, polished)
    return weights, summaries


def precode_clusters(csi: CSI, plan: Plan, start: Tensor | None) -> Result:
    """Each drop is one cluster. The weights are a new, ordinary tensor."""
    scheme = plan.scheme
    threads = threads_for(scheme, csi.device) if len(csi) > _FEWEST_DROPS else 1
    batches = cluster_batches(csi, threads)

    if len(batches) == 1 and (scheme.is_built_in or scheme.is_trained):
        # These make new weights in every call, and few drops are too quick to pay for a copy.
        weights, summaries = _precode_batch(csi, plan, start)
        if weights.is_inference() or not weights.is_contiguous():
            with torch.inference_mode(False):
                weights = weights.clone(memory_format=torch.contiguous_format)
        return Result(AntennaWeights(weights.detach()), summaries)

    with torch.inference_mode(False):
        weights = empty_complex(csi.precoder_shape, csi.device)

    @torch.no_grad()
    def fill(drops: slice) -> list[InputSummary]:
        own_start = None if start is None else start[drops]
        weights[drops], summaries = _precode_batch(csi[drops], plan, own_start)
        return summaries

    by_batch = on_threads(fill, batches, threads)
    return Result(AntennaWeights(weights), [one for batch in by_batch for one in batch])
