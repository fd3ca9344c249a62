"""Random streams that depend on what is drawn, and not on batching, ranks or order."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch


def generator(seed: int, stream: str, index: int = 0) -> np.random.Generator:
    """The generator of item ``index`` in a named stream. Streams are independent."""
    key = (zlib.crc32(stream.encode()), int(index))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def log_uniform(rng: np.random.Generator, bounds: Sequence[float]) -> float:
    """A number within the bounds, whose logarithm is uniform."""
    return float(np.exp(rng.uniform(*np.log(bounds))))


def torch_seed(seed: int, stream: str, index: int) -> int:
    """The same for PyTorch's generators."""
    return int(generator(seed, stream, index).integers(2**63))


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed PyTorch's global generators for a block, and afterwards put them back as they were."""
    if device.type == "cpu":  # Looking for other devices would take milliseconds.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            yield
    else:
        with torch.random.fork_rng([device], device_type=device.type):
            torch.manual_seed(seed)
            yield
