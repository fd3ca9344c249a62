"""Cases that go out as files, and precoders that come in as files."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from satprecode import (
    CsiError,
    Fleet,
    Hardware,
    InputError,
    SatprecodeWarning,
    SparsePrecoder,
    benchmark,
    precode,
    read_csi,
    read_fleet,
)
from satprecode.benchmark import frozen
from satprecode.benchmark.exchange import _arrays_of
from satprecode.io.channels.containers import write_container
from tests.support import FIXTURES, assert_same_system


def case_named(name):
    track = next(filter(name.startswith, frozen.TRACK_NAMED))
    return next(case for case in frozen.cases_of(track) if case.name == name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize(
    "name",
    [
        "sizes_k12_s2_4x4",
        "imperfect_35dbm_everything",
        "real_system_4_area0_practical_ports",
        "min_power_fleet_20dbm",
        "met_demand_cluster_35dbm",
        "terminals_cluster_sic",
        "terminals_fleet_beam",
    ],
)
def test_an_exported_case_comes_back_whole(name, suffix):
    case = case_named(name)
    write_container(Path(f"case{suffix}"), _arrays_of(case))
    system = case.load()
    read = read_fleet if isinstance(system, Fleet) else read_csi
    assert_same_system(read(f"case{suffix}"), system)


def test_what_is_given_goes_before_an_exported_cases_settings(cli):
    write_container(Path("case.npz"), _arrays_of(case_named("imperfect_35dbm_everything")))
    csi = read_csi("case.npz", hardware="ideal", csi_error=CsiError(), array="2x3")
    assert (csi.hardware, csi.csi_error, csi.array) == (Hardware(), CsiError(), (2, 3))
    flags = ["--array", "2x2", "--mcs", "none", "--angle-error-deg", 0, "--output", "w.npz"]
    cli("precode", "case.npz", "--method", "steered", "--draws", 1, *flags)
    stored = np.load("w.npz")
    assert stored["hardware"] == str(Hardware.preset("practical").replace(mcs=None))
    assert stored["csi_error"] == "position_km=5.0 gain_db=1.0"


def test_an_export_of_0_4_has_its_settings_and_says_what_it_lacks():
    with pytest.warns(SatprecodeWarning, match="no positions"):
        csi = read_csi(FIXTURES / "export_0.4" / "case.mat")
    assert (str(csi.hardware), csi.csi_error) == ("practical", CsiError(0.5, 0, 1))


def test_a_users_variables_are_not_taken_for_our_settings():
    arrays = _arrays_of(case_named("imperfect_35dbm_practical"))
    mine = {name: arrays[name] for name in ("gain_db", "k_factor_db", "theta_x", "theta_y")}
    np.savez("mine.npz", **mine, array=[1, 2, 3], hardware="a rack")
    assert repr(read_csi("mine.npz")).endswith("array=(10, 10))")


def score(case, **arrays):
    np.savez(f"{case.name}.npz", **arrays)
    return benchmark.run(Path.cwd()).score[0]


def first_is(value):
    def changed(array):
        array = array.astype(type(value))
        array.flat[0] = value
        return array

    return changed


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(("beam_user", first_is(bad)) for bad in (-5, -1, 12, np.inf, np.nan, 0.5, 1j, 1e30)),
        *(("port_centre", first_is(bad)) for bad in (np.nan, -np.inf, 0.5, 1j, 1e30)),
        ("beam_user", lambda array: array[..., 0]),
        ("beam_user", lambda array: array[..., 1:]),
        ("beam_user", lambda array: array[..., None]),
        ("port_centre", lambda array: array[..., 0]),
        ("port_centre", lambda array: array[..., [0, 1, 1]]),
        ("port_coefficients", lambda array: np.tile(array, 4) / 9),
    ],
)
def test_bad_lists_of_beams_are_refused(one_case, name, change):
    shape = (16, 2, 3)
    beam_user = np.broadcast_to(np.arange(3, dtype=np.uint16), shape)
    on_ports = {
        "port_coefficients": np.full((*shape, 2, 2), 0.1),
        "port_centre": np.zeros((*shape, 2)),
    }
    for form in (on_ports, {"precoder": np.full((16, 2, 24, 3), 0.1)}):
        arrays = form | {"beam_user": beam_user}
        if name in arrays:
            assert score(one_case, **arrays) > 0
            with pytest.raises(InputError, match=f"{one_case.name}: .*{name}"):
                score(one_case, **arrays | {name: change(arrays[name])})


@pytest.mark.parametrize("is_sparse", [False, True])
def test_another_convention_is_named_and_scored_as_it_is(one_case, is_sparse):
    def handed_in(weights):
        sparse = SparsePrecoder.of(weights.resolve_conj())
        listed = {"precoder": sparse.precoder, "beam_user": sparse.beam_user}
        return score(one_case, **(listed if is_sparse else {"precoder": sparse.dense()}))

    weights = precode(one_case.load(), "rzf")
    by_columns = weights.unflatten(2, (4, 6)).transpose(2, 3).flatten(2, 3)
    with warnings.catch_warnings(action="error"):
        right = handed_in(weights)
    for wrong, words in (
        (weights.conj(), "and conjugated it"),
        (by_columns, "and with its antennas read in column order it"),
        (by_columns.conj(), "and conjugated and with its antennas read in column order it"),
    ):
        with pytest.warns(SatprecodeWarning, match=words):
            assert handed_in(wrong) < right / 1.5
