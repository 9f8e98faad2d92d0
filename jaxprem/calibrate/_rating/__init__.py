"""Regression on rating factors: the tariff and the demand curve, on one penalised GLM.

NumPy turns users' columns into a `Matrix` before anything is traced (`_labels`, `_terms`,
`_factors`, `_design`). All that follows is pure JAX: a `Family` gives the likelihood, and
`_regression` fits it.
"""

from ._demand import DemandFit, RenewalDemand, demand
from ._relativities import Interactions, Relativities
from ._result import TariffFit
from ._tariff import TariffDesign, tariff

__all__ = [
    "DemandFit",
    "Interactions",
    "Relativities",
    "RenewalDemand",
    "TariffDesign",
    "TariffFit",
    "demand",
    "tariff",
]
