"""What a release has stored must go on opening. The fixtures are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from satprecode import InputError, approximate_rates, precode, read_csi
from satprecode.api.trained import load_trained
from satprecode.evaluation.figures import draw_figures
from satprecode.evaluation.results import read_results
from satprecode.service import ServiceResult
from satprecode.solvers.cluster.joint_wmmse import joint_wmmse
from satprecode.system.links import Links
from satprecode.training.labels import read_shard
from tests.support import FIXTURES, assert_close, checkpoint, metrics

V1 = FIXTURES / "v1"


@pytest.mark.filterwarnings("ignore:the input is far")
@pytest.mark.parametrize(
    ("name", "weights"), [("dtn", "run/checkpoints/last.ckpt"), ("beamnet", "beamnet.pt")]
)
def test_stored_weights_give_the_precoder_that_was_stored_with_them(name, weights):
    stored, csi = np.load(V1 / f"{name}_precoder.npz"), read_csi(V1 / "drops.csv", array="3x3")
    assert stored["format_version"] == 1
    assert_close(precode(csi, V1 / weights), stored["precoder"], 1e-4)
    assert_close(
        approximate_rates(csi, torch.from_numpy(stored["precoder"])), stored["approx_rate"], 1e-9
    )


def test_a_stored_run_resumes_on_its_stored_labels(cli):
    shutil.copytree(V1, "v1")
    shards = {path: path.stat().st_mtime_ns for path in Path("v1/labels").glob("*/*.npz")}
    assert checkpoint(Path("v1/run"))["global_step"] == 6
    cli("train", "resume=v1/run", "data.cache_dir=v1/labels")
    assert list(metrics(Path("v1/run")).index) == [3, 6, 9, 12]
    before, after = metrics(Path("v1/run"))["val/loss"].dropna()
    assert after < 0.99 * before
    assert shards == {path: path.stat().st_mtime_ns for path in Path("v1/labels").glob("*/*.npz")}


def test_a_stored_run_goes_on_ignoring_what_its_release_ignored(cli, no_report):
    shutil.copytree(V1, "v1")
    config = Path("v1/run/config.yaml")
    ignored = "trainer:\n  logger: false\n  limit_val_batches: 0\n"
    config.write_text(config.read_text().replace("trainer:\n", ignored))
    cli("train", "resume=v1/run", "data.cache_dir=v1/labels")
    assert list(metrics(Path("v1/run"))["val/rate"].dropna().index) == [6, 12]
    (software,) = json.loads(Path("v1/run/run.json").read_text())["resumed_with"]
    assert software["torch"] == torch.__version__


def test_stored_labels_are_still_the_solvers():
    csi, label = read_shard(next(V1.glob("labels/*/train-*.npz")))
    weight = joint_wmmse(Links.of(csi.at_power(20)))[1].weight
    assert_close(label.weight[:, 0], weight / weight.amax(1, keepdim=True), 1e-5)


def test_stored_results_are_drawn():
    results = read_results(V1 / "results.csv")
    assert len(results) == len((V1 / "results.csv").read_text(encoding="utf-8").splitlines()) - 1
    assert [picture.name for picture in draw_figures(results, Path())] == ["users.png"]


def test_a_newer_format_is_refused_by_name():
    content = torch.load(V1 / "beamnet.pt", weights_only=True)
    content["satprecode"]["format_version"] = 99
    torch.save(content, "new.pt")
    np.savez("new.npz", format_version=99)
    Path("new.csv").write_bytes((V1 / "results.csv").read_bytes().replace(b",1\n", b",99\n"))
    for read, name in (
        (load_trained, "new.pt"),
        (read_shard, "new.npz"),
        (read_results, "new.csv"),
    ):
        with pytest.raises(InputError, match=f"{name}: format version 99 is newer"):
            read(Path(name))


@pytest.mark.filterwarnings("ignore:the input is far")
def test_a_stored_fleet_network_gives_the_sparse_precoder_that_was_stored_with_it():
    stored = np.load(FIXTURES / "sparse_v2" / "precoder.npz")
    csi = read_csi(V1 / "drops.csv", array="3x3")
    precoder = precode(
        csi, FIXTURES / "sparse_v2" / "fleetnet.pt", sparse=True, serving_satellites=1
    )
    assert stored["format_version"] == 2 and np.array_equal(precoder.beam_user, stored["beam_user"])
    assert_close(precoder.precoder, stored["precoder"], 1e-3)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_stored_service_report_opens_whole_and_is_drawn(cli, version):
    shutil.copytree(FIXTURES / f"service_v{version}", "report")
    result = ServiceResult.read("report")
    for name, table in vars(result).items():
        header, *rows = Path(f"report/{name}.csv").read_text(encoding="utf-8-sig").splitlines()
        assert (list(table), len(table)) == (header.split(","), len(rows))
    cli("plot", "report")
    assert "geometric mean" in str(result) and len(list(Path("report").glob("*.png"))) == 3


@pytest.mark.parametrize(
    ("flags", "stored"), [([], "v1/dtn_precoder.npz"), (["--sparse"], "sparse_v2/precoder.npz")]
)
def test_the_output_adds_the_arrays_shape_to_what_its_version_held(cli, flags, stored):
    method = ["--method", "steered", "--draws", "2"]
    cli("precode", V1 / "drops.csv", "--array", "2x3", *method, "--output", "new.npz", *flags)
    new, old = np.load("new.npz"), np.load(FIXTURES / stored)
    assert new["array"].tolist() == [2, 3] and new["format_version"] == old["format_version"]
    assert {name: new[name].ndim for name in old} == {name: old[name].ndim for name in old}
