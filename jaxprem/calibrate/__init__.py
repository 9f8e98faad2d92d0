"""Parameters from data, and what their uncertainty means for a decision."""

from ._columns import Keys, column, number_keys  # noqa: F401 (for `portfolio`, and not public)
from ._compare import Candidate, GoodnessOfFit, compare, goodness_of_fit
from ._coordinates import unconstrain
from ._credibility import CredibilityFit, credibility
from ._fit import ModelFit, fit
from ._frequency import FrequencyFit, frequency
from ._likelihood import DistributionFit
from ._rating import (
    DemandFit,
    Interactions,
    Relativities,
    RenewalDemand,
    TariffDesign,
    TariffFit,
    demand,
    tariff,
)
from ._severity import severity
from ._uncertainty import Bootstrap, Estimate, bootstrap, propagate

__all__ = [
    "Bootstrap",
    "Candidate",
    "CredibilityFit",
    "DemandFit",
    "DistributionFit",
    "Estimate",
    "FrequencyFit",
    "GoodnessOfFit",
    "Interactions",
    "ModelFit",
    "Relativities",
    "RenewalDemand",
    "TariffDesign",
    "TariffFit",
    "bootstrap",
    "compare",
    "credibility",
    "demand",
    "fit",
    "frequency",
    "goodness_of_fit",
    "propagate",
    "severity",
    "tariff",
    "unconstrain",
]
