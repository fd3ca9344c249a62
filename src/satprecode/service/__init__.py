"""A service over a pass: terminals, moving satellites, a scheduler, and what each terminal gets."""

from satprecode.service.result import ServiceResult
from satprecode.service.settings import Service
from satprecode.service.simulation import simulate

__all__ = ["Service", "ServiceResult", "simulate"]
