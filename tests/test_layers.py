"""The layout of CONTRIBUTING.md, checked against what the modules really import."""

import ast
import importlib.util
from pathlib import Path

import pytest

import satprecode
from satprecode.solvers.cluster.crowding import crowding
from satprecode.system.links import Links
from tests.support import ROOT, random_csi

ROWS = [
    ["_utils"], ["kernels"], ["system"], ["scenario", "waveform"], ["rates"], ["criteria"],
    ["solvers"], ["nn"], ["fused"], ["io"], ["flux"], ["api", "fleet"], ["evaluation"],
    ["service"], ["training"], ["benchmark"], ["cli", "conf", "__main__"],
]  # fmt: skip
ROW = {room: number for number, rooms in enumerate(ROWS) for room in rooms}
# Private by their names, but what their library's manual tells users to import.
DOCUMENTED = ["torch.utils.data._utils.collate", "torch.utils._python_dispatch"]
MODULES = [
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts).removesuffix(".__init__")
    for path in (ROOT / "src/satprecode").rglob("*.py")
    if path != ROOT / "src/satprecode/__init__.py"
]


def imports_of(name):
    """The modules that it imports anywhere, with a name from a face traced to its real home."""
    spec = importlib.util.find_spec(name)
    for node in ast.walk(ast.parse(Path(spec.origin).read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name(
                "." * node.level + (node.module or ""), spec.parent
            )
            if module != "satprecode":
                yield module
                continue
            for thing in (getattr(satprecode, alias.name) for alias in node.names):
                yield getattr(thing, "__module__", getattr(thing, "__name__", "builtins"))


def test_every_room_has_its_row():
    assert {name.split(".")[1] for name in MODULES} <= ROW.keys()
    table = (ROOT / "CONTRIBUTING.md").read_text()
    for room in {name.split(".")[1] for name in MODULES} - {"__main__"}:
        assert f"`{room}/`" in table or f"`{room}.py`" in table


def test_imports_point_one_way_and_frameworks_stay_on_top():
    for name in MODULES:
        row = ROW[name.split(".")[1]]
        for package, *rest in (imported.split(".") for imported in imports_of(name)):
            if package == "satprecode":
                assert ROW[rest[0]] <= row, (name, rest)
            elif ".".join([package, *rest]) not in DOCUMENTED:
                assert not any(part.startswith("_") for part in rest), (name, package, rest)
            if package in ("lightning", "hydra", "omegaconf", "wandb"):
                assert row >= ROW["training"], (name, package)


def test_shapes_are_checked():
    links = Links.of(random_csi(users=5, satellites=3))
    with pytest.raises(TypeError, match="crowding"):
        crowding(links._replace(coherence=links.coherence.mT))
