import pytest

from satprecode.benchmark import frozen


@pytest.fixture
def one_case(monkeypatch):
    """The track ``sizes`` with only its smallest case, whose array is made oblong."""
    name = "sizes_k12_s2_4x4"
    case = frozen._index()["sizes"][name]
    index = frozen._index() | {
        "sizes": {name: case | {"settings": case["settings"] | {"array": [4, 6]}}}
    }
    monkeypatch.setattr(frozen, "_index", lambda: index)
    return frozen.cases_of("sizes")[0]
