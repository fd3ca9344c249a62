"""Metrics, studies and figures."""

from satprecode.evaluation.metrics import ExpectedSumRate

__all__ = ["ExpectedSumRate"]
