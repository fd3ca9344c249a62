"""Orbits, users, channel models and the link budget: from settings to CSI."""

from satprecode.scenario.geometry import Region
from satprecode.scenario.link_budget import LinkBudget
from satprecode.scenario.scenario import Scenario
from satprecode.scenario.source import DropSource
from satprecode.scenario.variation import Variation
from satprecode.scenario.walker import WalkerDelta
from satprecode.scenario.wide import WideSet

__all__ = ["DropSource", "LinkBudget", "Region", "Scenario", "Variation", "WalkerDelta", "WideSet"]
