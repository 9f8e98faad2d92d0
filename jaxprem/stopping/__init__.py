"""When to stop a risk process and re-price."""

from ._generator import generator, look_ahead_wait
from ._model import Model
from ._outcome import Outcome, outcome
from ._simulate import simulate
from ._solve import Solution, solve
from ._utility import ExponentialUtility, LinearUtility, LogUtility, PowerUtility

__all__ = [
    "ExponentialUtility",
    "LinearUtility",
    "LogUtility",
    "Model",
    "Outcome",
    "PowerUtility",
    "Solution",
    "generator",
    "look_ahead_wait",
    "outcome",
    "simulate",
    "solve",
]
