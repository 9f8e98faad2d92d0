"""Differentiable non-life insurance pricing decisions in JAX."""

import importlib

from . import credibility, distributions
from .numerics import Status

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    if name in ("sweep", "sensitivity"):
        return getattr(importlib.import_module("jaxprem.sweeps"), name)
    if (
        name
        in "sweeps calibrate cancellation competition deductible ruin stopping plots tables pricing".split()
    ):
        return importlib.import_module(f"jaxprem.{name}")
    raise AttributeError(name)
