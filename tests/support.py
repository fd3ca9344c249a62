"""Helpers that several test files share."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import strategies as st

from satprecode import CSI

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
OPERATING_POINTS = [(20, 0.5), (35, 0.05), (35, 0.5), (50, 0.05), (50, 0.5)]
SATPRECODE = [sys.executable, "-m", "satprecode"]


def reference_file(name):
    """A file of the outside data, which is not part of the project."""
    path = Path(os.environ.get("SATPRECODE_REFERENCE_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"the outside reference file {name} is absent")
    return path


def random_csi(seed=0, drops=2, users=5, satellites=3, array=(3, 4), snr_db=10.0):
    """Drops in which everything differs between links, users and satellites."""
    rng = np.random.default_rng(seed)
    links = (drops, users, satellites)
    return CSI(
        link_gain=1e-13 * 10 ** rng.uniform(-0.5, 0.5, links),
        k_factor=10 ** rng.uniform(-0.5, 3, links),
        theta_x=rng.uniform(0.6, 2.5, links),
        theta_y=rng.uniform(0.6, 2.5, links),
        phase_var=rng.uniform(0, 1, links),
        noise_w=1e-15 * rng.uniform(0.5, 2, links[:2]),
        power_w=0.01 * users * 10 ** (snr_db / 10) * rng.uniform(0.3, 2, links[::2]),
        weight=rng.uniform(0.3, 3, links[:2]),
        array=array,
    )


any_csi = st.builds(
    random_csi,
    seed=st.integers(0, 10_000),
    users=st.integers(1, 9),
    satellites=st.integers(1, 4),
    array=st.tuples(st.integers(1, 4), st.integers(1, 4)),
    snr_db=st.floats(-10, 25),
)


def power_used(precoder):
    return precoder.abs().square().sum((2, 3))


def assert_close(actual, expected, tolerance):
    """To within a share of the largest expected value."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() <= tolerance * np.abs(expected).max()


def checkpoint(run, name="last"):
    return torch.load(run / "checkpoints" / f"{name}.ckpt", weights_only=True)


def metrics(run):
    return pd.read_csv(run / "metrics.csv", index_col="step")


def smoke(run, *overrides):
    """The arguments of a tiny training in the folder ``run``."""
    return ["train", "experiment=smoke", f"hydra.run.dir={run}", *overrides]


def start(*arguments, program=SATPRECODE, **options):
    command = [*program, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


def finish(process, status=0):
    """Wait for a process, check its exit status and return what it printed."""
    try:
        output = process.communicate(timeout=600)[0]
    finally:
        process.kill()
    assert process.returncode == status, output
    return output


def wait_for(path, process):
    deadline = time.monotonic() + 300
    while not path.exists():
        assert process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.005)
