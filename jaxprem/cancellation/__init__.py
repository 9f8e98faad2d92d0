"""After how many claims to cancel a contract whose claim rate is unknown."""

from ._evaluate import Evaluation, evaluate
from ._loading import Loading, loading_for
from ._model import Model, naive_limits, posterior, states_needed
from ._option import OptionValue, option_term, option_value
from ._simulate import simulate
from ._solve import Solution, solve

__all__ = [
    "Evaluation",
    "Loading",
    "Model",
    "OptionValue",
    "Solution",
    "evaluate",
    "loading_for",
    "naive_limits",
    "option_term",
    "option_value",
    "posterior",
    "simulate",
    "solve",
    "states_needed",
]
