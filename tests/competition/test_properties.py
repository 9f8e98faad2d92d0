"""Seeded scenarios over wide ranges: power demand in one batch, linear demand one by one."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxprem import Status, competition
from jaxprem.competition._solve import _best_value
from jaxprem.numerics import fields, replace_fields
from tests.competition.oracle import TIMES, Oracle, power, table_1, total

COUNT = 24
MODELS = {"linear": table_1, "power": power}
PER_TIME = "lapse_rate", "dividend_rate", "market.drift", "market.price"
each_demand = pytest.mark.parametrize("kind", MODELS)


@functools.cache
def scenarios(kind, seed=0):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), COUNT))

    def sometimes(values, otherwise):
        return np.where(rng.random(COUNT) < 0.5, values, otherwise)

    floor = sometimes(rng.uniform(0.3, 1, COUNT), 0)
    demands = {
        "linear": {"demand.slope": spread(0.1, 5), "demand.cutoff": spread(0.7, 2)},
        "power": {"demand.elasticity": 1 + spread(0.1, 4), "demand.scale": spread(0.02, 0.6)},
    }
    return demands[kind] | {
        "loss_ratio": rng.uniform(0.2, 1.2, COUNT),
        "lapse_rate": spread(0.03, 5),
        "dividend_rate": sometimes(spread(0.01, 0.5), 0),
        "horizon": spread(0.2, 25),
        "market.price": spread(1e-2, 1e9),
        "market.drift": sometimes(rng.uniform(-0.1, 0.15, COUNT), 0),
        "min_relative_premium": floor,
        "max_relative_premium": sometimes(floor + spread(0.5, 1.5), np.inf),
    }


def one(kind, columns, index):
    return replace_fields(MODELS[kind](), {k: jnp.asarray(x[index]) for k, x in columns.items()})


@jax.jit
def batch(columns):
    """Values, and the gradient of their finite total in the columns and in a shared field."""

    def finite_total(columns, exposure):
        def value(row):
            model = replace_fields(power(), row | {"exposure": exposure})
            return competition.solve(model).value

        values = jax.vmap(value)(columns)
        return jnp.where(jnp.isfinite(values), values, 0).sum(), values

    return jax.grad(finite_total, (0, 1), has_aux=True)(columns, 1.0)


def values_and_gradients(kind, columns):
    if kind == "power":
        (gradient, _), values = batch(columns)
        return values, gradient
    found = [jax.value_and_grad(total)(one(kind, columns, i), 0.0) for i in range(COUNT)]
    gradient = {k: [fields(slopes)[k].value for _, slopes in found] for k in columns}
    return np.array([value for value, _ in found]), gradient


def size(oracle):
    """The value can be a small difference between premiums and claims; this cannot."""
    kept = np.exp(-oracle.dividend * oracle.horizon)
    return abs(oracle.value) + 0.05 * kept * oracle.price * oracle.h(oracle.horizon)


@each_demand
def test_values_and_gradients_match_scipy(kind):
    columns, rng = scenarios(kind), np.random.default_rng(1)
    values, gradient = values_and_gradients(kind, columns)
    bumps = {k: np.where(x < np.inf, x, 0) * rng.normal(0, 1, COUNT) for k, x in columns.items()}
    slopes = sum(np.asarray(gradient[k]) * bump for k, bump in bumps.items())
    ends = [{k: x + step * bumps[k] for k, x in columns.items()} for step in (-1e-5, 1e-5)]
    assert np.isfinite(values).sum() > COUNT / 2
    for i in range(COUNT):
        oracle = Oracle(one(kind, columns, i))
        if oracle.unbounded:
            assert values[i] == np.inf, i
            continue
        assert abs(values[i] - oracle.value) < 1e-6 * size(oracle), i
        left, right = (Oracle(one(kind, end, i)).value for end in ends)
        assert_allclose(slopes[i], (right - left) / 2e-5, 1e-4, 1e-4 * size(oracle), err_msg=i)


@each_demand
def test_units_do_not_matter(kind):
    columns = scenarios(kind)
    rates = *PER_TIME, "demand.slope", "demand.scale"
    daily = {k: x / 365 if k in rates else x for k, x in columns.items()}
    daily |= {"horizon": columns["horizon"] * 365, "market.price": daily["market.price"] * 100}
    cents, whole = (values_and_gradients(kind, x)[0] for x in (daily, columns))
    assert_allclose(cents, 100 * whole, 1e-8)


def test_failures_leave_their_neighbours_alone():
    columns = scenarios("power")
    spoiled = {k: x.copy() for k, x in columns.items()}
    spoiled["loss_ratio"][0], spoiled["lapse_rate"][1], spoiled["horizon"][2] = np.nan, -1, 1e12
    (clean, _), expected = batch(columns)
    (gradient, shared), values = batch(spoiled)
    assert not np.isfinite(values[:3]).any()
    assert_array_equal(values[3:], expected[3:])
    for name in columns:
        assert np.isfinite(gradient[name]).all(), name
        assert_array_equal(gradient[name][3:], clean[name][3:], name)
    assert_allclose(shared, values[np.isfinite(values)].sum(), 1e-9)


@each_demand
def test_bare_calls_and_float32_agree_with_the_batch(kind):
    columns = scenarios(kind)
    values, solved = values_and_gradients(kind, columns)[0], 0
    for i in range(COUNT):
        model, times = one(kind, columns, i), columns["horizon"][i] * TIMES / 10.000001
        double = competition.solve(model, times)
        assert double.status in (Status.OK, Status.UNBOUNDED), i
        assert_allclose(double.value, values[i], 1e-8, err_msg=i)
        with jax.enable_x64(False):
            floats = {k: jnp.asarray(float(x.value or 0)) for k, x in fields(model).items()}
            del floats["income"]
            single = competition.solve(replace_fields(MODELS[kind](), floats), times)
            single = jax.tree.map(np.asarray, single)
        if single.ok:
            solved += 1
            book = float(model.market.price) * min(
                float(model.horizon), 1 / columns["lapse_rate"][i]
            )
            assert_allclose(single.value, double.value, 1e-3, 1e-5 * book, err_msg=i)
            assert_allclose(single.relative_premium, double.relative_premium, 1e-3, 1e-4, err_msg=i)
            assert_allclose(single.exposure, double.exposure, 1e-3, 1e-30, err_msg=i)
    assert solved >= 0.8 * np.isfinite(values).sum()


def test_a_run_whose_errors_grow_starts_again():
    """Sales only just outgrow the lapses, so small errors move the time at which they take off."""

    def found(lapse_rate):
        model = competition.Model(competition.LinearDemand(2, 1), 0.6, lapse_rate, 0.05, 60)
        return _best_value(model, None, 33)

    values = jax.jit(jax.vmap(found))(jnp.linspace(0.7, 0.84, 15))
    assert values.ok.all()
    assert (values.error < 1e-6 * values.value).all()
