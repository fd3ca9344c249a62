"""A checkpoint's network as a scheme."""

from satprecode.api.scheme import FleetScheme, Scheme
from satprecode.io.checkpoints import read_network
from satprecode.io.disk import PathLike
from satprecode.nn import DTN, TENN, BeamNet, EdgeGNN, FleetNet
from satprecode.system.terminal import ONE_ANTENNA

_WITH_NARROW_NULLS = (DTN, TENN, BeamNet, EdgeGNN)


def load_trained(source: PathLike) -> Scheme:
    """The model of a shipped name, a checkpoint, or a run folder's best checkpoint."""
    network, training = read_network(source)
    kind = FleetScheme if network.takes_fleets else Scheme
    scheme = kind.trained(network, training, str(source))
    scheme.takes_direction_errors = type(network) not in _WITH_NARROW_NULLS
    has_seen_arrays = bool(set(scheme.trained_for("terminals")) - {ONE_ANTENNA.kind})
    scheme.takes_terminals = has_seen_arrays or type(network) not in (*_WITH_NARROW_NULLS, FleetNet)
    return scheme
