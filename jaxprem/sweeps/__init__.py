"""Sweeps and sensitivities of any function of any model."""

from ._result import Sweep
from ._sensitivity import Sensitivity, sensitivity
from ._sweep import sweep

__all__ = ["Sensitivity", "Sweep", "sensitivity", "sweep"]
