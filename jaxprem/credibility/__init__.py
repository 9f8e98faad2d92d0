"""How to spread a multi-period policy's premium over its periods."""

from ._model import Model, Solution, objective
from ._optimize import Optimized, optimize
from ._premiums import expected_difference, one_period_premiums, premiums
from ._simulate import simulate
from ._solve import solve

__all__ = [
    "Model",
    "Optimized",
    "Solution",
    "expected_difference",
    "objective",
    "one_period_premiums",
    "optimize",
    "premiums",
    "simulate",
    "solve",
]
