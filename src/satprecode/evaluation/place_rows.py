"""Results that depend on where things are, and on no scheme."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from satprecode.evaluation import statistics
from satprecode.scenario import Scenario
from satprecode.scenario.geometry import Layout, latitude_longitude
from satprecode.waveform import independence_probability


def rows_by_longitude(name: str, metric: str, values: Any, east: Any) -> Iterator[dict[str, Any]]:
    """The rows of a map, which place each of these values at its longitude."""
    for x, value in np.round([east, values], 3).T.tolist():
        yield {"axis": "longitude_deg", "x": x, "scheme": name, "metric": metric, "value": value}


def map_rows(scenario: Scenario, layout: Layout) -> Iterator[dict[str, Any]]:
    """The first drop's constellation, region, users and chosen satellites, as latitudes."""
    places = {
        "constellation": scenario.constellation.state(layout.time[0])[0],
        "region": scenario.region.around(layout.centre[0], np.ones(73), np.linspace(0, 1, 73)),
        "users": layout.user_up[0],
        "chosen satellites": layout.satellites[0],
    }
    for name, vectors in places.items():
        for row in rows_by_longitude(name, "latitude_deg", *latitude_longitude(vectors)):
            yield row | {"drops": 1}


def independence_rows(layout: Layout, spacings_khz: list[float]) -> Iterator[dict[str, Any]]:
    """The probability that inter-satellite interference is independent, by subcarrier spacing."""
    shares = independence_probability(layout.links().range_m, 1e3 * np.array(spacings_khz))
    for spacing, share in zip(spacings_khz, shares.T, strict=True):
        estimate = statistics.mean(share)._asdict()
        place = {"axis": "subcarrier_spacing_khz", "x": spacing}
        yield {**place, "scheme": "", "metric": "independence_probability", **estimate}
