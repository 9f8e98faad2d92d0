"""Seeded scenarios over wide ranges, each batch in one compiled call."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxprem as jp
from jaxprem import distributions as dist
from jaxprem import stopping

COUNT = 24
RANGES = {  # with the powers of money and of time in each one's unit
    "capital": (0.05, 30, 1, 0),
    "premium_rate": (0.2, 4, 1, -1),
    "horizon": (0.5, 15, 0, 1),
    "regularity": (0.6, 4, 0, 0),
    "wait": (0.7, 2, 0, 1),
    "tail": (0.7, 8, 0, 0),
    "claim": (0.5, 5, 1, 0),
    "risk_aversion": (0.01, 0.5, -1, 0),
    "interest": (0.002, 0.1, 0, -1),
    "payout_interest": (0.002, 0.2, 0, -1),
    "inflation": (0.002, 0.1, 0, -1),
    "acceptance": (0.3, 1, 0, 0),
}


def scenarios():
    random = np.random.default_rng(0)
    x = {k: np.exp(random.uniform(*np.log(ends[:2]), COUNT)) for k, ends in RANGES.items()}
    for name in ("interest", "payout_interest", "inflation"):
        x[name] *= random.choice([-1, 0, 1, 1], COUNT)
    x["capital"][0] = x["premium_rate"][1] = x["acceptance"][2] = 0
    x["acceptance"][3:6] = 1
    return x


def in_units(x, money, time):
    return {
        k: x[k] * money**of_money * time**of_time for k, (*_, of_money, of_time) in RANGES.items()
    }


def model(x):
    return stopping.Model(
        x["capital"],
        x["premium_rate"],
        x["horizon"],
        dist.Weibull(x["regularity"], x["wait"]),
        dist.Pareto(x["tail"], x["claim"]),
        stopping.ExponentialUtility(x["risk_aversion"]),
        *(x[name] for name in ("interest", "payout_interest", "inflation", "acceptance")),
    )


def solve(x):
    return stopping.solve(model(x), nodes=64, steps=64, tolerance=0.01)


@jax.jit
@jax.vmap
def solved_with_gradient(x):
    def value(x):
        solution = solve(x)
        return solution.value, solution

    return jax.grad(value, has_aux=True)(x)[::-1]


@pytest.fixture(scope="module")
def batch():
    solutions, gradients = solved_with_gradient(scenarios())
    ok = np.asarray(solutions.ok)
    assert ok.sum() >= COUNT - 2
    assert (np.asarray(solutions.status)[~ok] == jp.Status.TOO_SMALL).all()
    return solutions, gradients, ok


def test_values_are_bounded_and_gradients_have_their_signs(batch):
    (solutions, gradients, ok), x = batch, scenarios()
    at_once = -np.expm1(-x["risk_aversion"] * x["capital"])
    assert (solutions.value >= at_once - 1e-15)[ok].all()
    assert (solutions.value <= 1 + solutions.error)[ok].all()
    assert all(np.isfinite(gradient[ok]).all() for gradient in gradients.values())
    for name, sign in {"premium_rate": 1, "horizon": 1, "claim": -1, "acceptance": -1}.items():
        # `error` is the value's alone, so elasticities are held to the default tolerance.
        assert (sign * gradients[name] * x[name] >= -1e-3 * solutions.value)[ok].all(), name


@pytest.mark.parametrize("row", [6, 7, 8, 9])
def test_gradients_match_finite_differences(batch, row):
    (solutions, gradients, _), step = batch, 1e-7
    bumps = step * np.kron(np.eye(len(RANGES)), [1, -1])  # two lanes for each parameter
    x = {
        name: column[row] + bump
        for (name, column), bump in zip(scenarios().items(), bumps, strict=True)
    }
    up, down = solved_with_gradient(x)[0].value.reshape(-1, 2).T
    found = [gradients[name][row] for name in RANGES]
    assert solutions.ok[row]
    assert_allclose(found, (up - down) / (2 * step), rtol=1e-5, atol=1e-7)


def test_a_batch_of_several_blocks_gives_each_scenario_its_own_answer(batch):
    """A CPU takes 32 scenarios at a time, and here the last block is padded."""
    rows = np.arange(67) % COUNT
    solutions = jax.jit(jax.vmap(solve))({name: x[rows] for name, x in scenarios().items()})
    assert (solutions.ok == batch[2][rows]).all()
    assert_allclose(solutions.value, batch[0].value[rows], rtol=1e-12)


def test_bad_scenarios_spoil_no_others(batch):
    x, (solutions, gradients, _) = scenarios(), batch
    x["capital"][0], x["claim"][1], x["interest"][2] = -1, np.nan, 1e4
    spoilt, d_spoilt = solved_with_gradient(x)
    assert (spoilt.status[:2] == jp.Status.INVALID_INPUT).all()
    assert np.isnan(spoilt.value[:3]).all()
    assert_allclose(spoilt.value[3:], solutions.value[3:], rtol=1e-12)
    for name in RANGES:
        assert_allclose(d_spoilt[name][3:], gradients[name][3:], rtol=1e-12)


@pytest.mark.parametrize(("money", "time"), [(1e9, 365), (1e-6, 1 / 12)])
def test_units_change_nothing(batch, money, time):
    solutions, _ = solved_with_gradient(in_units(scenarios(), money, time))
    assert (solutions.ok == batch[2]).all()
    assert_allclose(solutions.value, batch[0].value, rtol=1e-9)


def test_bare_calls_agree_with_the_batch_within_its_error(batch):
    solutions, _, ok = batch
    for i in np.flatnonzero(ok)[::2]:
        one = model({name: column[i] for name, column in scenarios().items()})
        bare = stopping.solve(one, nodes=128, steps=128, tolerance=0.01)
        assert abs(bare.value - solutions.value[i]) <= solutions.error[i], i


def test_float32_agrees_in_large_units(batch, float32):
    single = jax.jit(jax.vmap(solve))(in_units(scenarios(), 1e9, 365))
    assert single.value.dtype == jnp.float32
    assert_allclose(single.value, np.asarray(batch[0].value), rtol=1e-4)


def test_simulation_confirms_the_value_and_no_other_rule_beats_it(batch):
    @jax.jit
    @jax.vmap
    def follow(x, solution):
        return stopping.simulate(model(x), solution, jax.random.key(0), 4096)

    (solutions, _, ok), x = batch, scenarios()
    own = follow(x, solutions)
    # A sample cannot show a risk much rarer than one path.
    slack = 4 * own.stderr + solutions.error + solutions.value / 4096
    assert (abs(own.mean - solutions.value) <= slack)[ok].all()
    for factor in (0.3, 3):
        mistaken, _ = solved_with_gradient(x | {"risk_aversion": factor * x["risk_aversion"]})
        other, both = follow(x, mistaken), ok & mistaken.ok
        assert both.sum() >= COUNT - 4
        assert (other.mean <= solutions.value + slack + 4 * other.stderr)[both].all()
        assert (other.mean < own.mean)[both].any()
