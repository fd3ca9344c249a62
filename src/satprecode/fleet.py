"""Precoding for a whole constellation, on lists of links. This module only gathers the names."""

from satprecode.api.scheme import FleetScheme
from satprecode.scenario.area import Area
from satprecode.scenario.random_areas import RandomAreas, WideAreas
from satprecode.solvers.fleet.problem import FleetProblem
from satprecode.solvers.fleet.variables import Beamformers, Duals, GradientTerms, ReceivedPowers
from satprecode.system.fleet import Fleet
from satprecode.system.port_precoder import PortPrecoder
from satprecode.system.sparse_precoder import SparsePrecoder

__all__ = [
    "Area",
    "Beamformers",
    "Duals",
    "Fleet",
    "FleetProblem",
    "FleetScheme",
    "GradientTerms",
    "PortPrecoder",
    "RandomAreas",
    "ReceivedPowers",
    "SparsePrecoder",
    "WideAreas",
]
