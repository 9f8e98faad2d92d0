"""How to price against the market over time."""

from ._demand import Demand, LinearDemand, PowerDemand
from ._market import ItoMarket, LogNormalMarket, Market, MeanRevertingMarket
from ._model import Model
from ._rule import Rule
from ._solve import LossLeadingCost, Solution, loss_leading_cost, solve

__all__ = [
    "Demand",
    "ItoMarket",
    "LinearDemand",
    "LogNormalMarket",
    "LossLeadingCost",
    "Market",
    "MeanRevertingMarket",
    "Model",
    "PowerDemand",
    "Rule",
    "Solution",
    "loss_leading_cost",
    "solve",
]
