"""What a precoder should achieve: a value of the users' rates and the satellites' powers."""

from satprecode.criteria.base import Criterion
from satprecode.criteria.demands import MaxMin, MetDemand, MinPower
from satprecode.criteria.efficiency import EnergyEfficiency
from satprecode.criteria.sum_rate import SumRate
from satprecode.criteria.utility import Utility

__all__ = ["Criterion", "EnergyEfficiency", "MaxMin", "MetDemand", "MinPower", "SumRate", "Utility"]
