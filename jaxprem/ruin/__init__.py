"""The exact probability that a compound Poisson reserve is ruined."""

from ._adjustment import AdjustmentCoefficient, adjustment_coefficient
from ._solve import Capital, Probability, capital, probability

__all__ = [
    "AdjustmentCoefficient",
    "Capital",
    "Probability",
    "adjustment_coefficient",
    "capital",
    "probability",
]
