"""Distributions of claim sizes, waiting times and customer types."""

from ._base import Distribution
from ._discrete import Constant, Empirical
from ._families import Burr, Exponential, Gamma, Pareto, Weibull
from ._lognormal import LogNormal
from ._mixture import Mixture

__all__ = [
    "Burr",
    "Constant",
    "Distribution",
    "Empirical",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Mixture",
    "Pareto",
    "Weibull",
]
