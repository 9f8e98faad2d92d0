"""Distributions of claim sizes, waiting times and customer types."""

from ._base import Distribution
from ._discrete import Constant, Empirical
from ._families import Burr, Exponential, Gamma, Pareto, Weibull
from ._lognormal import LogNormal
from ._mixture import Mixture
from ._split import Split, split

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
    "Split",
    "Weibull",
    "split",
]
