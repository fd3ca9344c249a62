"""The dense Transformer and the networks built from it."""

from satprecode.nn.beamnet import BeamNet
from satprecode.nn.dtn import DTN
from satprecode.nn.fleetnet import FleetNet
from satprecode.nn.network import Network
from satprecode.nn.transformer import PMA, DenseTransformer, DyT, TransformerBlock

__all__ = [
    "DTN",
    "PMA",
    "BeamNet",
    "DenseTransformer",
    "DyT",
    "FleetNet",
    "Network",
    "TransformerBlock",
]
