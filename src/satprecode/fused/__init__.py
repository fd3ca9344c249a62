"""Fused kernels: whole layers, networks and solver loops in one compiled call.

The plain code in ``system``, ``solvers`` and ``nn`` is the definition. A function there that has a
compiled form is marked ``@fused_as(name)``, and a `FusedKernel` here gives the call of that name.
"""

from satprecode.fused import networks, solvers, transformer
from satprecode.kernels.calls import fused_kernels

compiled_twins = fused_kernels
__all__ = ["compiled_twins", "fused_kernels", "networks", "solvers", "transformer"]
