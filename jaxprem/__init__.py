"""Differentiable non-life insurance pricing decisions in JAX."""

from . import credibility, distributions
from .numerics import Status

__version__ = "0.1.0"

__all__ = ["Status", "credibility", "distributions"]
