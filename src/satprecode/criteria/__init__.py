"""What a precoder should achieve: a value of the users' rates and the satellites' powers."""

from satprecode.criteria.sum_rate import SumRate

__all__ = ["SumRate"]
