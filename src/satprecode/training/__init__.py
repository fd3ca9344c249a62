"""Lightning modules, data modules and callbacks."""

from satprecode.training.fleet import FleetData, FleetModule
from satprecode.training.modules import LabelModule, PrecodingModule, RateModule

__all__ = ["FleetData", "FleetModule", "LabelModule", "PrecodingModule", "RateModule"]
