"""What the reader of each format is asked for, and what it hands back."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from satprecode.io.geo.names import field_of, is_label
from satprecode.io.text import name_key


class Request(NamedTuple):
    """How a file of places is to be read.

    Attributes:
        zones: whether the places are zones, which may be lines and areas too. Terminals are points.
        encoding: the code page of text that does not tell its own.
        sheet: the sheet of a workbook, if several hold places.
        columns: the names of the columns of a table without a header.
        weight_column: the column that holds the terminals' weights.
        layer: the one layer of a GeoPackage that is to be read.
    """

    zones: bool = False
    encoding: str | None = None
    sheet: str | None = None
    columns: str | Sequence[str] | None = None
    weight_column: str | None = None
    layer: str | None = None

    def is_weight(self, name: str) -> bool:
        if self.weight_column is None:
            return field_of(name) == "weight"
        return name_key(name) == name_key(str(self.weight_column))

    def is_demand(self, name: str) -> bool:
        return field_of(name) == "demand" and not self.is_weight(name)

    def is_number(self, name: str) -> bool:
        """Whether a column holds a weight or a demand, or a zone's limit or radius."""
        of_a_zone = self.zones and field_of(name) in ("flux_limit_db", "radius_m")
        return of_a_zone or self.is_weight(name) or self.is_demand(name)

    def needs(self, name: str) -> bool:
        """Whether a column's cells must be kept. Any column of a zone may hide its limit."""
        return self.zones or is_label(name) or self.is_number(name)


class Layer(NamedTuple):
    """Some features of a geographic file.

    Attributes:
        places: as in `Rows`, with None for a feature that has no geometry.
        cells: the text of each property that is needed.
        asides: text that belongs to no feature, such as a folder's description.
    """

    places: np.ndarray
    cells: dict[str, list[str]]
    asides: str = ""


class Rows(NamedTuple):
    """All places of a file, before they are checked.

    Attributes:
        unit: ``row`` or ``feature``, for messages.
        lines: the number of each place's row or feature, from 1.
        places: Shapely geometries in degrees on WGS 84, [place]. If all are points, it may be their
            longitudes and latitudes, [place, 2], which take a tenth of the memory.
        cells: the text of each column that is needed, other than those that give the place.
        asides: the file's text that belongs to no place.
        sample: some of its numbers, which tell its decimal mark.
        guessed: whether nothing told which code page it is in.
    """

    unit: str
    lines: np.ndarray
    places: np.ndarray
    cells: dict[str, list[str]]
    asides: str = ""
    sample: str = ""
    guessed: bool = False

    def only(self, kept: np.ndarray) -> "Rows":
        """The places for which ``kept`` is true."""
        cells = {name: list(itertools.compress(own, kept)) for name, own in self.cells.items()}
        return self._replace(lines=self.lines[kept], places=self.places[kept], cells=cells)


def as_shapes(places: np.ndarray) -> np.ndarray:
    """Places in either form as Shapely geometries."""
    return places if places.ndim == 1 else np.asarray(shapely.points(places))


def moved(places: np.ndarray, move: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Places in either form, with a function of points [point, 2] applied to all vertices."""
    return shapely.transform(places, move) if places.ndim == 1 else move(places)


def as_cell(value: object) -> str:
    """A property's value as a table would hold it."""
    if isinstance(value, str):
        return value
    return "" if value is None or value != value else str(value)
