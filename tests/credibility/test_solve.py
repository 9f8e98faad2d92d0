import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

import jaxprem as jp
from jaxprem.credibility import Model, objective, solve
from tests import rules

CASES = rules.REFERENCE["credibility"]
UNEVEN = Model(**CASES[2]["model"])
TARGETS = ["claims", "anticipation"]


def by_covariance(model, weights, target):
    """The objective from the covariance matrix of the claims, with no algebra."""
    w, m = np.asarray(model.exposures), model.history
    mu, a2, s2 = float(model.mean), float(model.between), float(model.within)
    covariance = a2 * np.outer(w, w) + s2 * np.diag(w)
    index, total = np.arange(w.size), 0.0
    for t, alpha in enumerate(weights, start=m):
        spread = s2 + a2 * w[:t].sum()
        on_claims = alpha * (((index >= m) & (index < t)) + (index < t) * w[t:].sum() * a2 / spread)
        on_claims -= (index == t) if target == "claims" else alpha * (index >= m)
        bias = alpha * w[t:].sum() * s2 * mu / spread + on_claims @ w * mu
        total += on_claims @ covariance @ on_claims + bias**2
    return total


def random_models(count, seed):
    rng = np.random.default_rng(seed)
    return [
        Model(*np.exp(rng.uniform(-2, 2, 3)), 5, 2, np.exp(rng.uniform(-2, 2, 7)))
        for _ in range(count)
    ]


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    rules.assert_matches(solve(Model(**case["model"])), case)


@pytest.mark.parametrize("unit", [1, 1e-6, 1e9 / 200])
@pytest.mark.parametrize("case", CASES)
def test_reference_in_float32_and_any_unit(case, unit, float32):
    given = case["model"]
    scaled = {name: given[name] * unit**2 for name in ("between", "within")}
    result = solve(Model(**given | scaled | {"mean": given["mean"] * unit}))
    assert result.weights.dtype == np.float32
    assert_allclose(result.weights, case["expect"]["weights"], rtol=1e-5)
    assert_allclose(result.risk, case["expect"]["risk"] * unit**2, rtol=1e-5)


@pytest.mark.parametrize("target", TARGETS)
def test_objective_and_optimum_match_a_general_quadratic_programme(target):
    for model in random_models(15, seed=0):
        share = np.asarray(model.exposures[2:] / model.exposures[2:].sum())
        scale = by_covariance(model, share, target)
        upper = [np.inf] * 4 + [1]
        best = minimize(
            lambda x, model=model, scale=scale: by_covariance(model, x, target) / scale,
            share,
            method="SLSQP",
            bounds=[(0, 1)] * 5,
            constraints=[
                LinearConstraint(np.tri(5)[:4], share.cumsum()[:4], upper[:4]),
                LinearConstraint(np.ones(5), 1, 1),
            ],
            tol=1e-14,
        )
        result = solve(model, target)
        assert_allclose(objective(model, best.x, target), best.fun * scale, rtol=1e-11)
        assert_allclose(result.weights, best.x, atol=1e-5)
        assert_allclose(result.risk, best.fun * scale, rtol=1e-9)


@pytest.mark.parametrize("target", TARGETS)
def test_no_solvent_weights_beat_the_optimum_over_wide_ranges(target):
    rng = np.random.default_rng(1)
    models = [
        Model(*10 ** rng.uniform(-6, 6, 3) * (1, *(rng.random(2) > 0.2)), 5, 2, exposures)
        for exposures in 10 ** rng.uniform(-3, 3, (60, 7)) * (rng.random((60, 7)) > 0.15)
    ]
    batch = rules.stack(models)
    gradient = jax.vmap(jax.grad(lambda m: solve(m, target).weights[1] + solve(m, target).risk))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient(batch)))
    for model in models:
        result = solve(model, target)
        floor = np.cumsum(model.exposures[2:]) / np.sum(model.exposures[2:])
        paid = np.cumsum(result.weights)
        assert result.ok
        assert np.all(paid >= floor - 1e-9)
        assert_allclose(paid[-1], 1, rtol=1e-9)
        others = np.maximum(
            np.sort(np.clip(paid[None] + rng.normal(0, 0.01, (50, 5)), 0, 1)), floor[None]
        )
        rivals = objective(model, np.diff(others, prepend=0), target)
        assert np.all(rivals >= result.risk * (1 - 1e-9))


@pytest.mark.parametrize("target", TARGETS)
def test_unit_exposures_are_the_papers_model(target):
    plain, explicit = Model(1, 0.5, 2, 5, 2), Model(1, 0.5, 2, 5, 2, np.ones(7))
    assert_allclose(solve(explicit, target).weights, solve(plain, target).weights, rtol=1e-12)


def test_anticipation_weights_are_equal():
    result = solve(Model(1, 0.5, 2, 5, 2), "anticipation")
    t = np.arange(1, 6)
    assert_allclose(result.weights, 0.2)
    assert_allclose(result.risk, np.sum(0.04 * 2 * (6 - t) * (2 + 7 * 0.5) / (2 + 0.5 * (1 + t))))


@pytest.mark.parametrize(("between", "within"), [(0.5, 0), (0, 0)])
def test_without_within_variance_weights_are_equal(between, within):
    result = solve(Model(1, between, within, 5))
    assert_allclose(result.weights, 0.2)
    assert_allclose(result.risk, between)  # only the first period's claims are a surprise


def test_one_period():
    result = solve(Model(1, 0.5, 2, 1, 2))
    assert_allclose(result.weights, [1])
    assert_allclose(result.risk, 2 + 0.5 * 2 / 3)


@pytest.mark.parametrize("model", [UNEVEN, Model(200, 2105, 42105, 10, 4), Model(1, 0, 2, 5)])
def test_gradient(model):
    rules.assert_gradient(lambda m: solve(m).weights[1] * solve(m).risk, model)


def test_rules():
    def risk(model):
        return solve(model).risk

    rules.assert_transformable(risk, UNEVEN, "between")
    rules.assert_exports(risk, UNEVEN)
    bad = {-1.0: jp.Status.INVALID_INPUT, np.nan: jp.Status.INVALID_INPUT}
    rules.assert_failure_is_isolated(solve, lambda s: s.risk, UNEVEN, "within", bad, "mean")
    with rules.no_compilation():
        solve(Model(3, np.float64(1), np.int64(4), 5, 2, [1, 2, 3, 4, 5, 6, 7]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"between": -1}, r"between must be in \[0, inf\), got -1"),
        ({"periods": 0}, r"periods must be a whole number in \[1, 1000\], got 0"),
        ({"periods": 10**6}, "periods"),
        ({"exposures": [1, 2]}, "history . periods = 3"),
        ({"exposures": [1, 0, 0]}, "after the history"),
        ({"mean": [1, 2]}, "one number"),
        ({"mean": "1"}, "numeric"),
    ],
)
def test_bad_parameters(change, message):
    with pytest.raises(ValueError, match=message):
        Model(**{"mean": 1, "between": 1, "within": 1, "periods": 2, "history": 1} | change)


def test_bad_arguments():
    with pytest.raises(ValueError, match="target must be"):
        solve(UNEVEN, "claim")
    with pytest.raises(ValueError, match="5 numbers"):
        objective(UNEVEN, [0.5, 0.5])
