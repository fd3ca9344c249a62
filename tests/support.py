"""Helpers that several test files share."""

import os
import signal
import subprocess
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import strategies as st

from satprecode import CSI
from satprecode.cli.main import run_as_process
from satprecode.evaluation.compare import compare
from satprecode.evaluation.entries import entries_of
from satprecode.evaluation.points import Settings
from satprecode.solvers.fleet.schemes import FLEET_SCHEMES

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


def few_rounds(method):
    """Options for a quick run: on tiny arrays the fleets' solvers take hundreds of rounds."""
    if method == "pricing":
        return {"max_iterations": 6}
    return {"rounds": 6} if method in FLEET_SCHEMES else {}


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


def tiny(run, *overrides):
    """The same with a still smaller network and system."""
    network = ["model.network.depth=1", "model.network.width=16"]
    system = ["scenario.num_users=4", "scenario.num_satellites=2", "scenario.array=3x3"]
    return smoke(run, *network, *system, "data.power_levels_dbm=[20,40]", *overrides)


def with_callback(name):
    """The override that adds a callback of tests/training/helpers.py."""
    return f"+trainer.callbacks.{name}._target_=tests.training.helpers.{name}"


def start(*arguments, program=SATPRECODE, **options):
    command = [*program, *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )


class Forked:
    """Like `start`, but as a copy of this process, which spares the seconds that imports take."""

    def __init__(self, *arguments, env=None, preexec_fn=None):
        import_module("satprecode.cli.train")
        self.returncode, (reading, writing) = None, os.pipe()
        self.pid = os.fork()
        if self.pid:
            os.close(writing)
            self._output = reading
            return
        status = 1
        try:
            for descriptor in (1, 2):
                os.dup2(writing, descriptor)
            sys.stdout = sys.stderr = open(1, "w", buffering=1, closefd=False)  # noqa: SIM115
            sys.argv = ["satprecode", *map(str, arguments)]
            os.environ.update(env or {})
            if preexec_fn:
                preexec_fn()
            run_as_process()
            status = 0
        except SystemExit as stop:
            status = stop.code
        except BaseException:
            traceback.print_exc()
        finally:
            if "wandb" in sys.modules:
                sys.modules["wandb"].teardown()
            os._exit(status)

    def poll(self, flags=os.WNOHANG):
        if self.returncode is None and (ended := os.waitpid(self.pid, flags))[0]:
            self.returncode = os.waitstatus_to_exitcode(ended[1])
        return self.returncode

    def communicate(self, timeout=None):
        with open(self._output) as output:
            text = output.read()
        self.poll(0)
        return text, None

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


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


def assert_same_system(found, expected):
    """In every field, so that a new one cannot be forgotten."""
    for name in expected.__dataclass_fields__:
        own, other = getattr(found, name), getattr(expected, name)
        if isinstance(other, torch.Tensor):
            torch.testing.assert_close(
                own, other, rtol=1e-9, atol=1e-6 * (name in ("x", "y")), msg=name
            )
        elif name == "places" and other is not None:
            assert all(map(np.array_equal, own, other))
        else:
            assert own == other, name


def outcomes(csi, schemes, draws, seed, workers=1):
    """What a study measures of each scheme on these drops."""
    return compare(
        [(csi, entries_of(schemes, None))], Settings(None, draws, seed, workers=workers)
    )[0]
