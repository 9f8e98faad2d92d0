"""Seeded markets over many orders of magnitude."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status
from jaxprem.deductible import solve
from tests import rules
from tests.deductible import oracle
from tests.deductible.markets import (
    EXAMPLE_9,
    EXAMPLE_10,
    GAMMA,
    GAMMA_AVERSION,
    JOINT,
    random_model,
)

FAMILIES = pytest.mark.parametrize(
    ("like", "count"),
    [(EXAMPLE_9, 40), (EXAMPLE_10, 40), (GAMMA, 40), (GAMMA_AVERSION, 40), (JOINT, 10)],
    ids=["exponential frequency", "exponential aversion", "frequency", "aversion", "both"],
)
FIELDS = "premium", "drift_premium", "customers", "claim_frequency", "drift", "ruin_ratio"


def numbers(solution):
    return np.array([getattr(solution, name) for name in FIELDS], float)


@FAMILIES
def test_units_change_nothing(like, count):
    answered = 0
    for seed in range(count):
        money, year = (1e-9, 12) if seed % 2 else (1e6, 0.1)
        plain, scaled = (solve(random_model(like, seed, *x)) for x in ((), (money, year)))
        assert plain.status == scaled.status, seed
        if plain.ok:
            units = [money / year, money / year, 1, 1 / year, money / year, 1 / money]
            assert_allclose(numbers(scaled), numbers(plain) * units, 1e-7, err_msg=str(seed))
            answered += 1
    assert answered >= 0.8 * count


@FAMILIES
def test_float32_agrees_or_says_why_not(like, count):
    answered = 0
    for seed in range(count):
        double = solve(random_model(like, seed))
        with jax.enable_x64(False):
            single = solve(random_model(like, seed))
        assert single.status in (double.status, Status.NOT_CONVERGED), seed
        if single.status == Status.OK:
            assert_allclose(numbers(single), numbers(double), 1e-3, err_msg=str(seed))
            answered += 1
    assert answered >= 0.7 * count


@FAMILIES
def test_no_premium_beats_the_optimum(like, count):
    factors, answered = np.array([1, 0.9999, 1.0001, 0.3, 0.9, 1.1]), 0
    for seed in range(count):
        model = random_model(like, seed)
        best = solve(model)
        if best.ok:
            n, frequency, drift, variance = oracle.portfolios(model, float(best.premium) * factors)
            assert_allclose(numbers(best)[2:5], [n[0], frequency[0], drift[0]], 1e-6)
            goal = drift[n > 0] / (1 if best.ruin_certain else variance[n > 0])
            assert goal.max() <= goal[0] + 1e-11 * abs(goal[0]), seed
            answered += 1
    assert answered >= 0.8 * count


def test_an_answer_has_a_finite_gradient():
    models = [random_model(GAMMA, seed) for seed in range(40)]
    answered = [model for model in models if solve(model).ok]
    assert len(answered) >= 32
    for model in answered:
        assert np.isfinite(jax.tree.leaves(jax.grad(lambda m: solve(m).value)(model))).all()


def test_a_batch_agrees_with_single_calls():
    models = [random_model(GAMMA, seed) for seed in range(40)]
    batch, singles = jax.vmap(solve)(rules.stack(models)), list(map(solve, models))
    assert batch.status.tolist() == [x.status for x in singles]
    assert batch.ok.sum() >= 32  # NaN would agree with NaN
    assert_allclose(numbers(batch).T, list(map(numbers, singles)), 1e-9)
