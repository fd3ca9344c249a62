"""The tables of numbers and of labels that come with the package, as TOML files."""

import tomllib
from pathlib import Path
from typing import Any


def shipped_table(name: str) -> dict[str, Any]:
    """The content of a file, by its path within the package."""
    return tomllib.loads((Path(__file__).parents[1] / name).read_text(encoding="utf-8"))
