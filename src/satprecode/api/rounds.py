"""The rounds of messages that a scheme takes, where we know them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from satprecode.api.scheme import Scheme
from satprecode.nn import FleetNet
from satprecode.solvers.fleet.schemes import usual_rounds
from satprecode.system.fleet import Fleet


class Rounds(NamedTuple):
    """How many there are, and the numbers that a network adds to each message and its answer."""

    total: int
    features: tuple[int, int] = (0, 0)


def rounds_of(
    scheme: Scheme, fleet: Fleet, options: Mapping[str, Any], protected: bool
) -> Rounds | None:
    """Those of our solvers for fleets and of a `FleetNet`, and None for any other scheme."""
    asked = options.get("rounds")
    for network in (getattr(scheme, "network", None), scheme.on_system):
        if isinstance(network, FleetNet):
            return Rounds(len(network.schedule(asked, protected)), network.message_features)
    if not (scheme.is_built_in and scheme.takes_rounds):
        return None
    usual = usual_rounds(scheme.on_system, fleet, options, protected)
    return Rounds(usual if asked is None else asked)
