"""Copying, printing and saving a model."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem.numerics import as_module

BOOK = jp.competition.Model(jp.competition.LinearDemand(2, 1), 0.67, 1, 0.06, 10)
POLICY = jp.credibility.Model(1, 0.5, 2, 3)


def test_replace_takes_numbers_parts_and_sizes():
    changed = jp.replace(BOOK, {"demand.slope": 2.25, "horizon": 3})
    expected = jp.competition.Model(jp.competition.LinearDemand(2.25, 1), 0.67, 1, 0.06, 3)
    assert eqx.tree_equal(changed, expected, typematch=True)
    assert BOOK.demand.slope == 2
    power = jp.replace(BOOK, {"demand": jp.competition.PowerDemand(2, 1), "demand.scale": 3})
    assert eqx.tree_equal(power.demand, jp.competition.PowerDemand(2, 3))
    assert jp.replace(POLICY, {"periods": 2, "exposures": [1, 2]}).exposures.tolist() == [1, 2]
    mixed = dist.Mixture([0.5, 0.5], [dist.Constant(1), dist.Constant(2)])
    assert jax.grad(lambda x: jp.replace(mixed, {"components.1.value": x}).mean())(3.0) == 0.5


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (BOOK, {"demand.slope": -1}, r"slope must be in \(0, inf\), got -1"),
        (BOOK, {"demand.slop": 1}, "Did you mean 'demand.slope'"),
        (BOOK, {"horizon": [1, 2]}, "one number"),
        (BOOK, {"horizon.years": 1}, "no parameter 'horizon.years'"),
        (POLICY, {"exposures": [0, 0, 0]}, "above 0 in some period"),
        ({"weights": jnp.ones(2)}, {"weights": 1}, r"shape \(2,\)"),
    ],
)
def test_replace_checks_the_copy(model, values, message):
    with pytest.raises(ValueError, match=message):
        jp.replace(model, values)


def test_models_and_results_print_their_values():
    assert repr(POLICY) == "Model(mean=1, between=0.5, within=2, periods=3)"
    assert "demand=LinearDemand(slope=2, cutoff=1)" in str(BOOK)
    solved = repr(jp.credibility.solve(POLICY, "anticipation"))
    assert "status=OK" in solved
    assert "weights=[0.333333, 0.333333, 0.333333]" in solved
    assert "[1, 2, 3, ..., 98, 99, 100] of shape (100,)" in repr(dist.Empirical(np.arange(1, 101)))
    seen = []
    jax.jit(lambda model: seen.append(repr(model)))(POLICY)
    assert "mean=f64[]" in seen[0]


def test_a_model_is_saved_and_loaded_by_equinox(tmp_path):
    changed = jp.replace(BOOK, {"demand.slope": 2.25})
    eqx.tree_serialise_leaves(tmp_path / "book.eqx", changed)
    assert eqx.tree_equal(eqx.tree_deserialise_leaves(tmp_path / "book.eqx", BOOK), changed)


@pytest.mark.parametrize("size", [1, 1000])
def test_a_function_whose_data_changed_is_a_new_function(size):
    @jp.kernel()
    def at_one(fn):
        return fn(1.0)

    def fn(x):
        return (x * data).mean()

    def loss(law):
        return (law.value - fn(1.0)) ** 2

    for level in (1.0, 2.0):
        data = jnp.full(size, level)
        assert at_one(as_module("fn", fn)) == level
        fit = jp.calibrate.fit(loss, dist.Constant(5), "value")
        assert fit.model.value == pytest.approx(level)
