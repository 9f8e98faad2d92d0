"""Differentiable non-life insurance pricing decisions in JAX."""

import importlib
from types import ModuleType

from . import (
    calibrate,
    cancellation,
    competition,
    credibility,
    deductible,
    distributions,
    portfolio,
    ruin,
    stopping,
    sweeps,
)
from .numerics import (
    Parameters,
    Result,
    Status,
    between,
    first_failure,
    kernel,
    non_negative,
    positive,
    probability,
    real,
    replace,
)
from .sweeps import sensitivity, sweep

__version__ = "0.1.0"
__all__ = [
    "Parameters",
    "Result",
    "Status",
    "between",
    "calibrate",
    "cancellation",
    "competition",
    "credibility",
    "deductible",
    "distributions",
    "first_failure",
    "kernel",
    "non_negative",
    "portfolio",
    "positive",
    "probability",
    "real",
    "replace",
    "ruin",
    "sensitivity",
    "stopping",
    "sweep",
    "sweeps",
]


def __getattr__(name: str) -> ModuleType:
    """Load the packages that need pandas or matplotlib on first use."""
    if name in ("plots", "pricing", "tables"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
