"""How to price against the market over time."""

from ._demand import Demand, LinearDemand, PowerDemand
from ._limits import BlowUp, LongHorizon, blow_up, long_horizon
from ._market import ItoMarket, LogNormalMarket, Market, MeanRevertingMarket
from ._model import Model
from ._objective import objective
from ._optimize import Optimized, optimize
from ._rule import Rule
from ._simulate import simulate
from ._solve import LossLeadingCost, Solution, loss_leading_cost, solve
from ._table import TabulatedDemand
from ._taylor import TaylorModel, TaylorSolution, solve_taylor

__all__ = [
    "BlowUp",
    "Demand",
    "ItoMarket",
    "LinearDemand",
    "LogNormalMarket",
    "LongHorizon",
    "LossLeadingCost",
    "Market",
    "MeanRevertingMarket",
    "Model",
    "Optimized",
    "PowerDemand",
    "Rule",
    "Solution",
    "TabulatedDemand",
    "TaylorModel",
    "TaylorSolution",
    "blow_up",
    "long_horizon",
    "loss_leading_cost",
    "objective",
    "optimize",
    "simulate",
    "solve",
    "solve_taylor",
]
