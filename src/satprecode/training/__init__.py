"""Lightning modules, data modules and a callback, for ``train.py`` or for a Trainer of your own."""

from satprecode.scenario.random_areas import Task
from satprecode.training.base import PrecodingModule
from satprecode.training.batches import Batch
from satprecode.training.data import DropData, LabelledData
from satprecode.training.fleet import FleetData, FleetModule
from satprecode.training.modules import LabelModule, RateModule
from satprecode.training.problems import RandomProblems
from satprecode.training.random_system_data import RandomSystemData
from satprecode.training.scalability import ScalabilityEvaluation

__all__ = [
    "Batch",
    "DropData",
    "FleetData",
    "FleetModule",
    "LabelModule",
    "LabelledData",
    "PrecodingModule",
    "RandomProblems",
    "RandomSystemData",
    "RateModule",
    "ScalabilityEvaluation",
    "Task",
]
