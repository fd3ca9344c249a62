"""A program written against a release keeps working."""

import pytest

from tests.public_surface import broken_calls, broken_promises
from tests.support import FIXTURES


@pytest.mark.parametrize("release", sorted(FIXTURES.glob("api/*.txt")), ids=lambda file: file.stem)
def test_a_releases_names_members_and_parameters_are_still_there(release):
    lines = release.read_text(encoding="utf-8").splitlines()
    assert len(lines) > 100
    assert [(line, fault) for line in lines for fault in broken_promises(line)] == []


@pytest.mark.parametrize(
    ("now", "is_kept"),
    [
        ("(a, b=1, e=0, *, d=2, c='x, y', **)", True),
        ("(a, b=None, c=..., **)", True),
        ("(a, e=0, b=1, *, c='x, y', **)", False),
        ("(a, *, b=1, c='x, y', **)", False),
        ("(a, b=2, *, c='x, y', **)", False),
        ("(a, b, *, c='x, y', **)", False),
        ("(a, b=1, *, c='x, y', d, **)", False),
        ("(a, b=1, **)", False),
        ("(a, b=1, *, c='x, y')", False),
    ],
)
def test_which_changes_of_parameters_break_a_call(now, is_kept):
    assert any(broken_calls("(a, b=1, *, c='x, y', **)", now)) != is_kept
