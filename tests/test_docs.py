import ast
import doctest
import inspect
import re
import runpy
import sys
from importlib import import_module

import numpy as np
import pytest

from tests.support import ROOT

FACES = [
    re.search(r"automodule:: (\S+)", page.read_text())[1]
    for page in sorted(ROOT.glob("docs/api/*.rst"))
]
EVERY_NAME = {
    name: getattr(face, name) for face in map(import_module, FACES) for name in face.__all__
}
PUBLIC = {
    name: thing for name, thing in EVERY_NAME.items() if getattr(thing, "__name__", "") == name
}
PAGES = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]


@pytest.mark.filterwarnings("ignore::satprecode.SatprecodeWarning")
@pytest.mark.parametrize(
    "name", [n for n, t in PUBLIC.items() if inspect.isfunction(t) or ">>>" in t.__doc__]
)
def test_every_public_function_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {**PUBLIC, "np": np, "folder": tmp_path}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    assert example.examples and doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", path.read_text(encoding="utf-8")
    ):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", file.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def run_example(name, size, monkeypatch, capsys):
    """The rates that it prints, by their labels."""
    folder = ROOT / "docs" / "example"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "argv", [name, str(size)])
    runpy.run_path(str(folder / name), run_name="__main__")
    return {k: float(v) for k, v in re.findall(r"(\w+): ([\d.]+) ", capsys.readouterr().out)}


@pytest.mark.filterwarnings("ignore:.*compiled form")
def test_the_ablation_compares_two_networks(monkeypatch, capsys):
    rates = run_example("ablation.py", 5, monkeypatch, capsys)
    assert rates["DyT"] != rates["LayerNorm"]
    assert all(rates[name] > 1.003 * rates[f"untrained_{name}"] for name in ("DyT", "LayerNorm"))


def test_a_users_own_network_learns_from_the_sum_rate(monkeypatch, capsys, request):
    request.addfinalizer(lambda: sys.modules.pop("my_research", None))
    request.addfinalizer(lambda: PUBLIC["Network"].registry.pop("power_net", None))
    rates = run_example("own_network.py", 40, monkeypatch, capsys)
    assert rates["after"] > 1.02 * rates["before"]


def test_the_dtn_trains_from_plain_python(monkeypatch, capsys):
    rates = run_example("train_dtn.py", 8, monkeypatch, capsys)
    assert 0.9 < rates["trained"] / rates["ms_jocdwm"] < 1.05
    assert rates["trained"] > 1.005 * rates["untrained"]


def test_a_rival_is_compared_with_the_dtn(monkeypatch, capsys):
    ratios = run_example("rival.py", 8, monkeypatch, capsys)
    assert 0.9 < ratios["deep_sets"] != ratios["dtn"] > 0.9
    assert all(ratios[name] > 1.002 * ratios[f"untrained_{name}"] for name in ("dtn", "deep_sets"))


def test_a_small_network_for_fleets_learns(monkeypatch, capsys):
    ratios = run_example("fleet_network.py", 20, monkeypatch, capsys)
    assert ratios["after"] > 1.02 * ratios["before"]


def test_pricenet_learns_a_users_own_utility(monkeypatch, capsys):
    values = run_example("own_utility.py", 25, monkeypatch, capsys)
    assert 1.003 * values["untrained"] < values["trained"] < values["solve"]


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/example/*.py")), ids=lambda path: path.name)
def test_examples_import_only_public_names(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("satprecode"):
            assert node.module in FACES
            for alias in node.names:
                is_public = alias.name in import_module(node.module).__all__
                assert is_public or f"{node.module}.{alias.name}" in FACES
