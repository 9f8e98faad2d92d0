"""Which premium to ask for a deductible, when customers select against the insurer."""

from ._contract import Contract, best_contract
from ._model import Model, Solution
from ._optimize import Optimized, optimize
from ._portfolio import (
    Portfolio,
    PresentValues,
    objective,
    portfolio,
    present_values,
    reservation_price,
)
from ._principles import (
    ExpectedValuePrinciple,
    ExponentialPrinciple,
    Layer,
    Principle,
    RetainedRiskPrinciple,
    StandardDeviationPrinciple,
    VariancePrinciple,
)
from ._ruin import RuinProbability, ruin_probability, time_to_ruin
from ._simulate import simulate
from ._solve import solve
from ._tradeoffs import break_even_premium, frontier, largest_liability

__all__ = [
    "Contract",
    "ExpectedValuePrinciple",
    "ExponentialPrinciple",
    "Layer",
    "Model",
    "Optimized",
    "Portfolio",
    "PresentValues",
    "Principle",
    "RetainedRiskPrinciple",
    "RuinProbability",
    "Solution",
    "StandardDeviationPrinciple",
    "VariancePrinciple",
    "best_contract",
    "break_even_premium",
    "frontier",
    "largest_liability",
    "objective",
    "optimize",
    "portfolio",
    "present_values",
    "reservation_price",
    "ruin_probability",
    "simulate",
    "solve",
    "time_to_ruin",
]
