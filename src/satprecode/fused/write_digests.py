"""Writes the digests of the mirrored files. ``make digests`` runs it, and then the tests."""

import json

import satprecode.kernels.covariance  # noqa: F401  # Importing makes all the mirrors.
from satprecode.kernels.calls import Mirror
from satprecode.kernels.mirror import DIGESTS, read_source


def present_digests() -> dict[str, str]:
    return {module: read_source(module).digest for module in sorted(Mirror.mirrored)}


if __name__ == "__main__":
    DIGESTS.write_text(json.dumps(present_digests(), indent=0) + "\n", encoding="utf-8")
