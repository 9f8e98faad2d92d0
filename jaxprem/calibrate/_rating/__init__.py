"""Regression on rating factors: the tariff and the demand curve, on one penalised GLM.

NumPy turns users' columns into a `Matrix` before anything is traced (`_labels`, `_terms`,
`_design`). All that follows is pure JAX: a family gives the likelihood, and `_regression` fits it.
"""

from ._demand import DemandFit, RenewalDemand, demand
from ._relativities import Relativities
from ._tariff import TariffDesign, TariffFit, tariff

__all__ = [
    "DemandFit",
    "Relativities",
    "RenewalDemand",
    "TariffDesign",
    "TariffFit",
    "demand",
    "tariff",
]
