"""Solvers other than each model's `solve` lower for a GPU, with their gradients and in a batch."""

import jax.numpy as jnp
import pytest

from jaxprem import competition, deductible, stopping
from tests import rules
from tests.competition.oracle import TIMES, reverting, table_1
from tests.deductible.markets import LISTED
from tests.stopping.exact import LINEAR, build


def market_value(model):
    return competition.solve(model, TIMES).value


def stopping_time(model):
    return stopping.outcome(model, stopping.solve(model)).expected_time


SOLVERS = {
    "premium by optax": (lambda m: deductible.optimize(m).premium, LISTED),
    "best contract": (lambda m: deductible.best_contract(m).deductible, LISTED),
    "frontier": (lambda m: deductible.frontier(m).premium.sum(), LISTED),
    "strategy by optax": (lambda m: competition.optimize(m).value, table_1()),
    "mean-reverting market": (market_value, reverting()),
    "own demand": (market_value, table_1(lambda k: 8 * jnp.exp(-3 * k))),
    "Taylor": (lambda m: competition.solve_taylor(m).value, competition.TaylorModel(2, 0.7, 0, 3)),
    "limited claims": (lambda m: stopping.solve(m, 3).value, build(LINEAR)),
    "stopping time": (stopping_time, build(LINEAR)),
}


@pytest.mark.parametrize("name", SOLVERS)
def test_exports(name):
    rules.assert_exports(*SOLVERS[name])
