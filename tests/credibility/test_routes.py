"""`optimize` and `simulate` against `solve`."""

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.credibility import Model, optimize, premiums, simulate, solve
from tests import rules

MODELS = [Model(**case["model"]) for case in rules.REFERENCE["credibility"]]
TARGETS = ["claims", "anticipation"]


@pytest.mark.parametrize("target", TARGETS)
def test_optimize_finds_the_closed_form(target):
    rng = np.random.default_rng(2)
    varied = [
        Model(*np.exp(rng.uniform(-3, 3, 3)), 5, 2, np.exp(rng.uniform(-2, 2, 7)))
        for _ in range(40)
    ]
    edges = [
        Model(1, a, s, 5, 2, [1, 1, 2, 0, 1, 3, 0]) for a, s in [(0, 1), (1, 0), (0, 0), (1, 1)]
    ]
    for model in [MODELS[0], MODELS[2], Model(1, 1, 1, 1), *varied, *edges]:
        found, exact = optimize(model, target), solve(model, target)
        assert found.ok
        assert_allclose(found.weights, exact.weights, atol=1e-6)


def test_optimize_in_float32(float32):
    case = rules.REFERENCE["credibility"][0]
    rules.assert_matches(optimize(Model(**case["model"])), case, rtol=1e-3)


def test_optimize_takes_any_optimiser_and_reports_a_short_run():
    adam = optax.adam(optax.exponential_decay(0.05, 1000, 0.1))
    found = optimize(MODELS[1], optimizer=adam, tolerance=1e-8, max_steps=20_000)
    assert_allclose(found.weights, solve(MODELS[1]).weights, atol=1e-6)
    short = optimize(MODELS[1], optimizer=optax.sgd(1e-3), max_steps=3)
    assert (short.status, short.steps) == (jp.Status.NOT_CONVERGED, 3)
    assert np.isnan(short.weights).all()


def test_optimize_is_differentiated_implicitly():
    def second(route):
        return lambda model: route(model).weights[1]

    found, exact = (jax.grad(second(route))(MODELS[2]) for route in (optimize, solve))
    for got, expected in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        assert_allclose(got, expected, atol=1e-8)
    rules.assert_exports(second(optimize), MODELS[2])
    bad = {np.nan: jp.Status.INVALID_INPUT}
    rules.assert_failure_is_isolated(
        optimize, lambda s: s.weights[0], MODELS[2], "within", bad, "mean", 1e-7
    )


@pytest.mark.parametrize(
    ("model", "target", "family"),
    [(MODELS[0], "claims", "gamma"), (MODELS[2], "anticipation", "normal")],
)
def test_simulation_confirms_the_risk(model, target, family):
    solution = solve(model, target)
    result = simulate(model, solution, jax.random.key(0), 50_000, keep=3, family=family)
    assert abs(result.mean - solution.risk) < 3 * result.stderr < 0.03 * solution.risk
    expected = premiums(model, solution.weights, result.paths["claims"])
    assert_allclose(result.paths["premiums"], expected, rtol=1e-10)
