import functools
import multiprocessing
import os
import signal
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest
import torch

from satprecode import SatprecodeWarning, Scenario, criteria, load_method, precode
from satprecode._utils.processes import can_fork, in_forks
from satprecode.evaluation import Study, compare, store
from satprecode.solvers.cluster.schemes import rzf

pytestmark = pytest.mark.filterwarnings("ignore:the input is far", "ignore:.*cannot aim")
forks = pytest.mark.skipif(not can_fork(), reason="this system has no safe fork")
SMALL = Scenario(4, 2, (3, 3))
BASELINES = {"rzf": "rzf", "dtn": "dtn"}


def run(schemes=BASELINES, source=SMALL, figure=(), **settings):
    settings = {"drops": 2, "draws": 8, "cache_dir": "store"} | settings
    return Study("s", {"f": dict(figure)}, source, **settings).run(schemes)


@pytest.fixture
def solved(monkeypatch):
    """The names of the schemes that have run since it was last called."""
    names, send = [], compare._send
    monkeypatch.setattr(store, "_MODULES", ())  # Or this very patch would switch the store off.
    monkeypatch.setattr(compare, "_send", lambda c, e, r: names.append(e.name) or send(c, e, r))

    def since():
        found = set(names)
        names.clear()
        return found

    return since


def test_a_baseline_is_solved_once_and_a_users_scheme_every_time(solved, trained_run):
    schemes = BASELINES | {"ss_m": lambda csi: precode(csi, "steered"), "mine": trained_run}
    fresh = run(schemes, cache_dir=None)
    assert not Path("store").exists() and len(solved()) == 5
    run({"rzf": "rzf"})
    for expected in ({"ms_jocdwm", "rzf", "dtn", "ss_m", "mine"}, {"ss_m", "mine"}):
        pd.testing.assert_frame_equal(run(schemes), fresh, check_exact=True)
        assert solved() == expected


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"draws": 9},
        {"split": "test"},
        {"criterion": criteria.SumRate(1)},
        {"source": SMALL.variant(power_dbm=35.001)},
        {"source": SMALL.variant(**{"hardware.mcs": "64qam"})},
        {"source": SMALL.variant(csi_error={"phase_var": 1})},
    ],
)
def test_no_other_setting_gets_a_stored_result(solved, change):
    run({})
    solved()
    run({}, **change)
    assert solved() == {"ms_jocdwm"}


def test_other_weights_options_or_code_get_no_stored_result(solved, monkeypatch):
    model = load_method("dtn")
    run({"dtn": model, "pricing": "pricing"}, criterion="max_min")
    solved()
    with torch.no_grad():
        model.network.embed.bias += 0.1
    run({"dtn": model, "pricing": "pricing"}, criterion="sum_rate")
    assert solved() == {"dtn", "pricing"}

    digests = {store.code_digest()}
    monkeypatch.setattr(rzf, "_REGULARISATIONS", (1.0,))
    digests.add(store.code_digest())
    read = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda file: read(file) + b"#" * (file.stem == "rzf"))
    digests.add(store.code_digest())
    assert len(digests) == 3 and None not in digests
    monkeypatch.setattr(rzf, "safe_divide", lambda a, b: a / b)
    assert store.code_digest() is None


def test_damaged_entries_are_made_again_and_a_store_may_be_unwritable(solved):
    fresh = run()
    first, second, third = Path("store").glob("*/*")
    whole = third.read_bytes()
    first.write_bytes(whole)
    second.write_bytes(second.read_bytes()[:500])
    third.write_bytes(whole[:230] + bytes([whole[230] ^ 1]) + whole[231:])
    solved()
    for count in (3, 0):
        pd.testing.assert_frame_equal(run(), fresh, check_exact=True)
        assert len(solved()) == count
    with pytest.warns(SatprecodeWarning, match="cannot be stored"):
        pd.testing.assert_frame_equal(run(cache_dir=first / "below a file"), fresh)


def test_times_are_never_stored():
    run(figure={"kind": "time"})
    assert not Path("store").exists()


@forks
def test_processes_give_the_same_numbers_and_a_users_scheme_stays_in_this_one(monkeypatch):
    monkeypatch.setattr(compare, "_LINKS_FOR_PROCESSES", 0)
    children = []

    def noisy(csi):
        children.append(len(multiprocessing.active_children()))
        return precode(csi, "steered") * torch.rand(())

    tables = []
    for workers in (1, 3):
        torch.manual_seed(0)
        figure = {"vary": "num_users", "values": [2, 3, 4]}
        schemes = {"rzf": "rzf", "noisy": noisy}
        tables.append(run(schemes, figure=figure, workers=workers, cache_dir=None))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert children == [0] * 3 + [3] * 3 and not multiprocessing.active_children()


@forks
def test_a_workers_warning_is_told_and_a_killed_worker_loses_nothing():
    parent = os.getpid()

    def fragile():
        if os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)
        return "whole"

    told = functools.partial(warnings.warn, "told", SatprecodeWarning)
    with pytest.warns(SatprecodeWarning, match="told"), in_forks([told, os.getpid], 2) as results:
        assert list(results)[1] != parent
    with in_forks([fragile, fragile, int], 2) as results:
        assert list(results) == ["whole", "whole", 0]


@forks
def test_an_interrupt_leaves_no_worker():
    with pytest.raises(KeyboardInterrupt), in_forks([functools.partial(time.sleep, 60)] * 4, 2):
        workers = multiprocessing.active_children()
        raise KeyboardInterrupt
    deadline = time.monotonic() + 20
    while multiprocessing.active_children() and time.monotonic() < deadline:
        time.sleep(0.01)
    assert len(workers) == 2 and not multiprocessing.active_children()
