import contextlib
import io
import os
import signal
import socket
import sys
import warnings
from typing import NamedTuple

import matplotlib.image
import pytest
import torch
from hypothesis import settings

from tests import shapes  # isort: skip  # It must come before the package.
from satprecode.cli.main import main
from satprecode.kernels.library import INSTRUCTION_SETS, PLAIN, available_paths
from tests.support import smoke

assert shapes.HOOK
settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
torch.set_num_threads(1)


@pytest.fixture(scope="session", autouse=True)
def no_account(tmp_path_factory):
    """Tests and the processes they start have an empty home, no W&B account and no cluster."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("WANDB_", "SLURM_")) or name == "NETRC":
                patch.delenv(name)
        patch.setenv("HOME", str(tmp_path_factory.mktemp("home")))
        patch.setenv("MPLCONFIGDIR", str(tmp_path_factory.mktemp("matplotlib")))
        patch.setenv("OMP_NUM_THREADS", "1")
        # The guard below cannot see into W&B's own process, so its server is a closed local port.
        patch.setenv("WANDB_BASE_URL", "http://127.0.0.1:9")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        yield


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    """Each test works in a folder of its own, and fails if it connects beyond this machine."""
    connect, outside = socket.socket.connect, []

    def guarded(self, address):
        if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1", "localhost"):
            outside.append(address)
            raise ConnectionRefusedError
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", guarded)
    monkeypatch.chdir(tmp_path)
    yield
    os.environ.pop("PL_GLOBAL_SEED", None)
    assert not outside


@pytest.fixture(autouse=True)
def quick_figures(request, monkeypatch):
    """Rendering takes most of a tiny run's time, so only tests marked `renders` do it."""

    def save(figure, folder, name):
        matplotlib.image.imsave(folder / f"{name}.png", [[0.0]])
        return folder / f"{name}.png"

    if not request.node.get_closest_marker("renders"):
        monkeypatch.setattr("satprecode.evaluation.figures.save", save)


@pytest.fixture
def no_report(monkeypatch):
    """For a test of training alone. The study at the end takes a third of a tiny run's time."""
    monkeypatch.setattr("satprecode.cli.final_report.FinalReport.write", lambda *_: None)
    monkeypatch.setattr("satprecode.cli.train.format_results", str)


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def refused(self, *words, status=2):
        """Whether this ended with one line that names all the words."""
        lines = self.err.splitlines()
        assert self.status == status, self.err
        assert lines[-1].startswith("error: ") and "Traceback" not in self.err
        assert status != 2 or len(lines) == 1, self.err
        return all(word in lines[-1] for word in words)


def run_cli(*arguments, check=True):
    """Run the command line in this process, which spares the seconds that imports take."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    environment = dict(os.environ)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["satprecode", *map(str, arguments)])
        patch.setattr(warnings, "formatwarning", warnings.formatwarning)
        try:
            with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
                main()
        except SystemExit as stop:
            status = stop.code
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            os.environ.clear()
            os.environ.update(environment)
    assert not check or status == 0, err.getvalue()
    return Result(status, out.getvalue(), err.getvalue())


@pytest.fixture
def cli():
    return run_cli


@pytest.fixture
def failing_cli():
    return lambda *arguments: run_cli(*arguments, check=False)


@pytest.fixture(scope="session")
def trained_run(tmp_path_factory, no_account):
    """The folder of a finished tiny run of the DTN, not to be changed."""
    folder = tmp_path_factory.mktemp("trained")
    run_cli(*smoke(folder / "run", f"data.cache_dir={folder / 'labels'}"))
    return folder / "run"


@pytest.fixture(params=[PLAIN, *INSTRUCTION_SETS])
def path(request, monkeypatch):
    """Runs a test on the plain path and on each instruction set."""
    if request.param not in available_paths():
        pytest.skip(f"this machine or this install has no {request.param} kernels")
    monkeypatch.setenv("SATPRECODE_KERNELS", request.param)
    return request.param


@pytest.fixture
def plainly(monkeypatch):
    """Calls a function on the plain path."""

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setenv("SATPRECODE_KERNELS", PLAIN)
            return function(*arguments, **options)

    return call
