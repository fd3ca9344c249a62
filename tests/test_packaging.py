"""The installed package, used from other folders.

The environment is new and has only satprecode installed. It borrows the libraries from this one, so
that no index is needed.
"""

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pyogrio.raw
import pytest
import shapely

from satprecode import __version__
from satprecode.evaluation import read_results
from tests.support import ROOT, SATPRECODE, Forked, finish, start

SOLVING = """
import satprecode.conf
from satprecode import Scenario, Terminal, approximate_rates, precode, solve

print(satprecode.conf.__file__)
csi = Scenario(num_users=12).sample(1)
print(*solve(csi, "max_min").status)
csi = csi.replace(terminal=Terminal("2x2", "sic"))
print((approximate_rates(csi, precode(csi, "pricenet")).sum() / solve(csi).value).item())
"""


def run(*command, **options):
    return finish(start(program=list(map(str, command)), **options))


def install(origin):
    sources = Path("sources").absolute()
    shutil.copytree(ROOT / "src", sources / "src", ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md", "CMakeLists.txt"):
        shutil.copy(ROOT / name, sources)
    # The wheel is built from the source distribution, without optimisation to save time. The
    # install from git finds no compiler.
    quick = "-Ccmake.define.CMAKE_CXX_FLAGS_RELEASE=-O0"
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", quick, sources)
        (target,) = Path("dist").glob("*.whl")
    else:
        git = ["git", "-C", sources, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in (["init"], ["add", "."], ["commit", "-m", "Sources"]):
            run(*git, *step)
        target = f"git+{sources.as_uri()}"
    venv.create("env", symlinks=True)
    (packages,) = Path("env").absolute().glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text("\n".join(site.getsitepackages()))
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    no_compiler = os.environ | {"CXX": "/nowhere/c++"}
    run("env/bin/python", "-m", "pip", "install", *options, target, env=no_compiler)
    shutil.rmtree(sources)
    return Path("env/bin").absolute(), packages


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_installed_commands_work_anywhere_and_leave_site_packages_alone(origin):
    programs, packages = install(origin)
    before = {path: path.stat().st_mtime_ns for path in packages.rglob("*")}
    Path("work").mkdir()
    where, status, share = run(programs / "python", "-c", SOLVING, cwd="work").splitlines()[:3]
    assert where.startswith(str(packages)) and status == "optimal" and float(share) > 0.9
    compiled = origin == "wheel" and shutil.which("c++") is not None
    plain = {name: value for name, value in os.environ.items() if name != "SATPRECODE_KERNELS"}
    assert ("compiled" in run(programs / "satprecode", "--version", env=plain)) == compiled
    train = "train experiment=smoke hydra.run.dir=run"
    shutil.copy(ROOT / "data" / "example_fleet.npz", "work")
    zone = shapely.to_wkb([shapely.box(14, 48, 15, 49)])
    pyogrio.raw.write("work/zone.shp", zone, [], [], geometry_type="Polygon", crs="EPSG:4326")
    precode = "precode example_fleet.npz --method fleetnet_0 --protect zone.shp --draws 9"
    benchmark = "benchmark dtn --track paper --output table"
    for line in (train, precode) if origin == "wheel" else (benchmark,):
        assert "sum rate" in run(programs / "satprecode", *line.split(), cwd="work")
    if origin == "git":
        (result,) = json.loads(Path("work/table/results.json").read_text())["results"]
        assert re.fullmatch("[0-9a-f]{40}", result["record"]["commit"])
    simulate = ["simulate", "terminals=6", "duration_s=1", "users_per_slot=6", "schemes=[rzf]"]
    assert origin == "wheel" or "geometric mean" in run(
        programs / "satprecode", *simulate, cwd="work"
    )
    assert before == {path: path.stat().st_mtime_ns for path in packages.rglob("*")}


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (["--version"], __version__),
        (["--help"], "evaluate"),
        (["precode", "--help"], "--power-dbm"),
        (["train", "--help"], "beamnet_fair"),
        (["evaluate", "--help"], "scalability"),
    ],
)
def test_help_and_version_load_no_heavy_library(arguments, text):
    command = [sys.executable, "-X", "importtime", *SATPRECODE[1:], *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert text in result.stdout
    assert not re.search(r"\| +(torch|lightning|wandb|pandas|scipy)$", result.stderr, re.M)


def test_the_example_of_the_docs(failing_cli):
    shutil.copytree(ROOT / "docs" / "example", ".", dirs_exist_ok=True)
    script = re.search(r"```sh\n(.*?)```", (ROOT / "docs" / "extending.md").read_text(), re.S)[1]
    export, *commands = map(shlex.split, script.splitlines())
    assert export == ["export", "PYTHONPATH=."]
    for _, *arguments in commands:
        output = finish(Forked(*arguments, preexec_fn=lambda: sys.path.insert(0, os.getcwd())))
    assert "sum rate" in output
    (results,) = Path("runs").glob("*/report/results.csv")
    assert {"mine", "Deep Sets", "maximum_ratio", "beamnet"} <= set(read_results(results).scheme)
    assert failing_cli("precode", "indoors.csv", "--method", "mine").refused(
        "power_net", "--import"
    )


@pytest.mark.parametrize("script", ["train.py", "evaluate.py"])
def test_the_scripts(script):
    assert "num_users: 48" in run(sys.executable, ROOT / script, "--cfg", "job")
