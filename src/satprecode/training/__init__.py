"""Lightning modules, data modules and callbacks."""

from satprecode.training.modules import LabelModule, PrecodingModule, RateModule

__all__ = ["LabelModule", "PrecodingModule", "RateModule"]
