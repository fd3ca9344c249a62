"""Metrics, studies and figures."""

from satprecode.evaluation.figures import draw_figures
from satprecode.evaluation.footprint import beam_footprints
from satprecode.evaluation.metrics import ExpectedSumRate
from satprecode.evaluation.results import read_results
from satprecode.evaluation.study import Study

__all__ = ["ExpectedSumRate", "Study", "beam_footprints", "draw_figures", "read_results"]
