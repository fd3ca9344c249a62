"""The networks, their layers, and the parts from which to build a rival."""

from satprecode.nn.beamnet import BeamNet
from satprecode.nn.dtn import DTN
from satprecode.nn.fleet.fleetnet import FleetNet
from satprecode.nn.network import FleetNetwork, Network
from satprecode.nn.prices.pricenet import PriceNet
from satprecode.nn.receivers import ReceiverNetwork, dtn_inputs
from satprecode.nn.rivals.gnn import EdgeGNN
from satprecode.nn.rivals.tenn import TENN
from satprecode.nn.transformer import PMA, DenseTransformer, DyT, TransformerBlock
from satprecode.solvers.cluster.closed_form import Receiver

__all__ = [
    "DTN",
    "PMA",
    "TENN",
    "BeamNet",
    "DenseTransformer",
    "DyT",
    "EdgeGNN",
    "FleetNet",
    "FleetNetwork",
    "Network",
    "PriceNet",
    "Receiver",
    "ReceiverNetwork",
    "TransformerBlock",
    "dtn_inputs",
]
