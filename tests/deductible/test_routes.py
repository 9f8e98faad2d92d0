"""`optimize` and `simulate` against `solve`."""

from dataclasses import replace

import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem.deductible import optimize, simulate, solve
from tests.deductible.markets import DOOMED, EXAMPLE_9, EXAMPLE_10, LISTED, TWO_CROWDS


@pytest.mark.parametrize("model", [EXAMPLE_9, EXAMPLE_10])
def test_optimize_finds_the_closed_forms(model):
    axes = {"deductible": np.linspace(0, 5000, 6), "liability": [5e3, 5e6], "size": [100, 1e4, 1e7]}
    found = jp.sweep(optimize, model, axes).values
    assert found.ok.all()
    assert 0 < found.ruin_certain.mean() < 1
    for index in np.ndindex(found.status.shape):
        exact = solve(replace(model, **{x: axes[x][i] for x, i in zip(axes, index, strict=True)}))
        for name in ("premium", "drift_premium", "ruin_certain"):
            assert_allclose(getattr(found, name)[index], getattr(exact, name), 1e-6)


def test_optimize_climbs_the_higher_of_two_peaks():
    for liability in (100, 2e6):
        model = replace(TWO_CROWDS, liability=liability)
        assert_allclose(optimize(model).premium, solve(model).premium, 1e-6)


def test_optimize_takes_any_optimiser_and_reports_a_short_run():
    sgd = optax.sgd(0.5, momentum=0.5)
    assert_allclose(optimize(LISTED, optimizer=sgd).premium, solve(LISTED).premium, 1e-6)
    short = optimize(LISTED, optimizer=sgd, max_steps=2)
    assert (short.status, short.steps) == (jp.Status.NOT_CONVERGED, 4)


def test_optimize_is_differentiated_implicitly():
    found, exact = (jax.grad(lambda m, f=f: f(m).premium)(LISTED) for f in (optimize, solve))
    for got, expected in zip(jax.tree.leaves(found), jax.tree.leaves(exact), strict=True):
        assert_allclose(got, expected, 1e-7, 1e-8)


@pytest.mark.parametrize(
    "model",
    [EXAMPLE_9, DOOMED, replace(EXAMPLE_9, limit=4000, handling_cost=300), TWO_CROWDS],
    ids=["example 9", "ruin certain", "limit and handling", "two crowds"],
)
def test_simulation_confirms_the_ruin_ratio(model):
    best = solve(model)
    result = simulate(model, best, jax.random.key(1), 400_000, keep=50)
    assert abs(result.mean - best.ruin_ratio) < 3 * result.stderr < 0.2 * abs(best.ruin_ratio)
    assert (result.paths["buys"] == (result.paths["reservation_price"] >= best.premium)).all()


def test_a_simulation_without_buyers_is_too_small():
    model = replace(EXAMPLE_9, liability=1e-3)
    result = simulate(model, solve(model), jax.random.key(1), 400_000, keep=50)
    assert result.status == jp.Status.TOO_SMALL
