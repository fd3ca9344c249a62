"""Precoding for a whole constellation, on lists of links."""

from satprecode.fleet.area import Area
from satprecode.fleet.precoder import SparsePrecoder
from satprecode.fleet.schemes import FleetScheme
from satprecode.fleet.value import Fleet
from satprecode.fleet.wide import WideAreas

__all__ = ["Area", "Fleet", "FleetScheme", "SparsePrecoder", "WideAreas"]
