"""Distributions of claim sizes, waiting times and customer types."""

from ._base import Distribution
from ._custom import Custom
from ._discrete import Constant, Empirical
from ._families import Burr, Exponential, Gamma, Pareto, Weibull
from ._inverses import InverseGamma, InverseGaussian
from ._lognormal import LogNormal
from ._mixture import Mixture
from ._paretos import BetaPrime, GeneralizedPareto, LogLogistic, SingleParameterPareto
from ._spliced import Spliced
from ._split import Split, split

__all__ = [
    "BetaPrime",
    "Burr",
    "Constant",
    "Custom",
    "Distribution",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedPareto",
    "InverseGamma",
    "InverseGaussian",
    "LogLogistic",
    "LogNormal",
    "Mixture",
    "Pareto",
    "SingleParameterPareto",
    "Spliced",
    "Split",
    "Weibull",
    "split",
]
