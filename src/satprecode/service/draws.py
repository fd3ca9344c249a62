"""Random numbers that belong to a link, whatever else is in the sky."""

import numpy as np
from scipy.special import ndtri

from satprecode._utils.seeding import torch_seed
from satprecode.scenario.geometry import Array


def _mixed(bits: np.ndarray) -> np.ndarray:
    """The finishing step of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> 31)


def uniform(seed: int, stream: str, *keys: np.ndarray) -> Array:
    """One number between 0 and 1 for each combination of the whole numbers ``keys``."""
    bits = np.full(keys[0].shape, torch_seed(seed, stream, 0), np.uint64)
    for key in keys:
        bits = _mixed(bits + (key.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))
    return ((bits >> 12) + 0.5) / 2.0**52


def normal(seed: int, stream: str, *keys: np.ndarray) -> Array:
    return np.asarray(ndtri(uniform(seed, stream, *keys)))


def normals(seed: int, stream: str, count: int, *keys: np.ndarray) -> Array:
    """So many of `normal`, along a last axis."""
    return np.stack([normal(seed, f"{stream}/{n}", *keys) for n in range(count)], -1)
