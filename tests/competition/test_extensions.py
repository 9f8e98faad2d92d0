"""Taylor's model, the paper's limits, and what goes beyond the paper."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from jaxprem import Status, competition
from tests import rules
from tests.competition.oracle import TIMES, Curve, Oracle, assert_follows, power, table_1

TAYLOR = {"min_relative_premium": 0.5, "max_relative_premium": 1.2}


def taylor(**changes):
    return competition.TaylorModel(2, 0.67, 0.06, 3, **TAYLOR | changes)


def test_taylor_reference():
    solution, case = competition.solve_taylor(taylor()), rules.REFERENCE["taylor"]
    assert_allclose([solution.value, solution.switch_time], [case["value"], case["switch_time"]])
    assert set(solution.relative_premium.tolist()) == {0.5, 1.2}
    assert_allclose(solution.wealth[-1], solution.value)
    rules.assert_gradient(lambda model: competition.solve_taylor(model).value, taylor())


def test_taylor_reference_in_float32(float32):
    solution, case = competition.solve_taylor(taylor()), rules.REFERENCE["taylor"]
    assert solution.value.dtype == jnp.float32
    assert_allclose(solution.value, case["value"], 1e-3)
    assert_allclose(solution.switch_time, case["switch_time"], 1e-3)


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize(("low", "high"), [(0.5, 1.2), (0.1, 3), (0.2, 0.6), (0.9, 0.9), (0.8, 1)])
def test_taylor_beats_every_premium_between_the_bounds(low, high, logarithmic):
    k = np.linspace(low, high, 9)
    growth = -2 * np.log(k) if logarithmic else 2 * (1 - k)
    v = solve_ivp(
        lambda _, v: 0.06 * v + (k - 0.67 + v * growth).max(), (0, 3), [0], rtol=1e-10, atol=1e-12
    ).y[0, -1]
    model = taylor(min_relative_premium=low, max_relative_premium=high, logarithmic=logarithmic)
    assert_allclose(competition.solve_taylor(model).value, math.exp(-0.18) * v, 1e-7)


def test_taylor_is_unbounded_without_its_bounds():
    for changes in (
        {"max_relative_premium": np.inf},
        {"min_relative_premium": 0, "logarithmic": True},
    ):
        assert competition.solve_taylor(taylor(**changes)).status == Status.UNBOUNDED


def test_long_horizon_takes_the_root_with_a_plus():
    steady = competition.long_horizon(table_1())
    assert_allclose([steady.relative_premium, steady.critical_loss_ratio], [0.7915, 0.5], 1e-4)


@pytest.mark.parametrize("build", [table_1, power])
def test_long_horizon_is_where_the_strategy_settles(build):
    model = build(dividend_rate=0, horizon=100)
    steady = competition.long_horizon(model)
    assert_allclose(steady.relative_premium, competition.solve(model, TIMES).relative_premium[0])
    below = competition.long_horizon(build(loss_ratio=steady.critical_loss_ratio - 0.01))
    assert below.status == Status.UNBOUNDED
    assert below.critical_loss_ratio == steady.critical_loss_ratio


def test_blow_up_of_the_riccati_equation():
    def angle(to_go, theta):
        """v = h·tan θ passes through infinity as θ passes π/2."""
        h, (sin, cos) = -math.expm1(-0.94 * to_go) / 0.94, (math.sin(theta[0]), math.cos(theta[0]))
        return [(sin + cos) ** 2 / 2 - cos * (0.4 * cos + sin) / h]

    def infinite(_, theta):
        return theta[0] - math.pi / 2

    start = [math.atan(-0.4)]
    run = solve_ivp(angle, (1e-9, 20), start, events=infinite, rtol=1e-11, atol=1e-13)
    found = competition.blow_up(table_1(loss_ratio=0.4, horizon=20))
    assert_allclose(found.time_to_go, run.t_events[0][0], 1e-7)
    assert competition.blow_up(table_1(horizon=20)).time_to_go == np.inf


def test_blow_up_is_where_power_demand_turns_unbounded():
    time = competition.blow_up(power(loss_ratio=0.3)).time_to_go
    before, after = (power(loss_ratio=0.3, horizon=time * share) for share in (0.9999, 1.0001))
    assert competition.solve(before, 0 * TIMES).ok
    assert competition.solve(after, 0 * TIMES).status == Status.UNBOUNDED


class Cycle(eqx.Module):
    swing: jax.Array
    shock: jax.Array

    def __call__(self, time):
        return 0.67 + self.swing * jnp.sin(time) + jnp.where(time > 6.1, self.shock, 0)


def cycle(swing, shock=0.0):
    def claims(time):
        return 0.67 + swing * math.sin(time) + shock * (time > 6.1)

    return table_1(loss_ratio=Cycle(jnp.asarray(swing), jnp.asarray(shock))), claims


@pytest.mark.parametrize("shape", [(0.15,), (0.6,), (0.1, 0.2)])
def test_an_underwriting_cycle(shape):
    model, claims = cycle(*shape)
    assert_follows(competition.solve(model, TIMES), Oracle(model, claims=claims))


class Blend(eqx.Module):
    """Exponential demand, or a line that goes on below 0."""

    line: jax.Array

    def __call__(self, k):
        return self.line * 2 * (1 - k) + (1 - self.line) * 8 * jnp.exp(-3 * k)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"loss_ratio": 0.3, "lapse_rate": 3},
        {"loss_ratio": 0.05, "lapse_rate": 3.5, "min_relative_premium": 0.2},
        {"min_relative_premium": 0.95, "max_relative_premium": 0.99},
    ],
)
def test_a_users_demand_curve(changes):
    model = table_1(Blend(jnp.asarray(0.0)), **changes)
    curve = Curve(lambda k: 8 * math.exp(-3 * k), lambda cost: cost + 1 / 3)
    assert_follows(competition.solve(model, TIMES), Oracle(model, curve))


@pytest.mark.parametrize("ratio", [0.4, 0.67, 1.3])
def test_nobody_buys_where_a_users_curve_is_negative(ratio):
    found = competition.solve(table_1(Blend(jnp.asarray(1.0)), loss_ratio=ratio), TIMES)
    expected = competition.solve(table_1(loss_ratio=ratio), TIMES)
    assert_allclose(found.value, expected.value, 1e-6)
    assert_allclose(found.exposure, expected.exposure, 1e-6)


def test_gradient_in_what_a_users_functions_close_over():
    def value(x):
        model = table_1(
            lambda k: 8 * jnp.exp(-x[0] * k),
            loss_ratio=lambda time: 0.67 + x[1] * jnp.sin(time),
            min_relative_premium=x[2],
        )
        return competition.solve(model, TIMES).value

    def expected(decay, swing, floor):
        curve = Curve(lambda k: 8 * math.exp(-decay * k), lambda cost: cost + 1 / decay)
        return Oracle(table_1(), curve, cycle(swing)[1], lambda _: floor).value

    point = np.array([3, 0.15, 0.9])
    slopes = [(expected(*point + h) - expected(*point - h)) / 2e-4 for h in 1e-4 * np.eye(3)]
    assert_allclose(jax.jit(jax.grad(value))(point), slopes, 1e-4)


def test_the_cost_of_forbidding_loss_leading():
    assert competition.loss_leading_cost(table_1()).cost == 0
    found = competition.loss_leading_cost(table_1(lapse_rate=0.4))
    free, floored = (rules.REFERENCE["competition"][i]["expect"]["value"] for i in (3, 5))
    assert_allclose([found.value, found.restricted_value], [free, floored], 1e-6)
    assert_allclose(found.cost, free - floored, 1e-5)
