"""Writes the seals of the code as it now stands. ``make seals`` runs it, and then the tests."""

import json

from satprecode.kernels import listeners  # noqa: F401
from satprecode.kernels.definition import SEALS, Definition
from satprecode.twins import released  # noqa: F401  # Importing makes all the definitions.


def present_seals() -> dict[str, str]:
    found = {name: seal for one in Definition.every for name, seal in one.digests().items()}
    return dict(sorted(found.items()))


if __name__ == "__main__":
    SEALS.write_text(json.dumps(present_seals(), indent=0) + "\n", encoding="utf-8")
