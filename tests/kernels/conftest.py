import pytest

from satprecode.kernels.library import INSTRUCTION_SETS, PLAIN, available_paths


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
