import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxprem import Status, competition
from jaxprem.numerics import replace_fields
from tests import rules
from tests.competition.oracle import TIMES, Oracle, assert_follows, power, table_1, total

CASES = rules.REFERENCE["competition"]


def solved(case):
    model = competition.Model(**rules.arguments(case, competition))
    solution = competition.solve(model, TIMES)
    assert solution.ok
    return solution.value, solution.relative_premium[: len(case["times"])]


@pytest.mark.parametrize("case", CASES)
def test_reference(case):
    value, premium = solved(case)
    assert_allclose(value, case["expect"]["value"], case["rtol"])
    assert_allclose(premium, case["expect"]["relative_premium"], case["rtol"])


@pytest.mark.parametrize("case", CASES)
def test_reference_in_float32(case, float32):
    value, premium = solved(case)
    assert value.dtype == premium.dtype == jnp.float32
    assert_allclose(value, case["expect"]["value"], 1e-3)
    assert_allclose(premium, case["expect"]["relative_premium"], 1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"lapse_rate": 0.06},
        {"lapse_rate": 0, "dividend_rate": 0, "horizon": 3},
        {"lapse_rate": 0.1, "dividend_rate": 0.5},
        {"loss_ratio": 0, "min_relative_premium": 0.3},
        {"loss_ratio": 1.3},
        {"max_relative_premium": 0.8},
        {"min_relative_premium": 0.9, "max_relative_premium": 0.9},
        {"min_relative_premium": 1.2},
        {"horizon": 1e-3},
        {"horizon": 200, "dividend_rate": 0},
        {"market": competition.LogNormalMarket(1e9, -0.04, 0.3), "exposure": 7, "wealth": -3e9},
    ],
    ids=str,
)
def test_paths_at_the_edges(changes):
    model = table_1(**changes)
    times = float(model.horizon) * np.array([0.3, 1, 0, 0.3, 0.8])
    assert_follows(competition.solve(model, times), Oracle(model))


def test_power_demand_ends_at_the_mark_up_and_rises():
    solution = competition.solve(power(), TIMES)
    assert_follows(solution, Oracle(power()))
    assert_allclose(solution.relative_premium[-1], 2 * 0.67 / (2 - 1))
    assert (np.diff(solution.relative_premium) > 0).all()


@pytest.mark.parametrize(
    "model",
    [power(loss_ratio=0), power(loss_ratio=0.3), table_1(competition.PowerDemand(4, 0.256))],
)
def test_power_demand_can_be_unbounded_without_a_floor(model):
    solution = competition.solve(model, TIMES)
    assert solution.status == Status.UNBOUNDED
    assert solution.value == np.inf
    assert np.isnan(solution.relative_premium).all()


@pytest.mark.parametrize(
    ("changes", "flags"),
    [
        ({}, [True, False, False]),
        ({"lapse_rate": 0.4}, [False, True, True]),
        ({"lapse_rate": 0.4, "min_relative_premium": 0.67}, [False, True, False]),
        ({"loss_ratio": 1.3}, [True, False, False]),
    ],
)
def test_regimes(changes, flags):
    solution = competition.solve(table_1(**changes), TIMES)
    assert [solution.withdrawal, solution.growth, solution.loss_leading] == flags


def test_the_rule_is_the_path_at_any_price():
    model = table_1(loss_ratio=0.4)
    rule, times = competition.solve(model, TIMES).rule, np.linspace(0, 10, 37)
    oracle = Oracle(model)
    assert_allclose(rule(3.0, times), [oracle.best(t)[0] for t in times], atol=2e-5)
    assert np.isnan(rule(3.0, times + 11)).all()


def test_new_values_compile_nothing():
    competition.solve(table_1(), TIMES)
    other = table_1(loss_ratio=np.float64(0.7), horizon=np.array(12), lapse_rate=2)
    with rules.no_compilation():
        assert competition.solve(other, TIMES.tolist()).ok


def test_hopeless_scenarios_say_so():
    for changes in ({"horizon": 1e9}, {"loss_ratio": 0.1, "lapse_rate": 0.1, "horizon": 1000}):
        solution = competition.solve(table_1(**changes), TIMES)
        assert solution.status == Status.NOT_CONVERGED
        assert np.isnan(solution.value)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: table_1(horizon=0), "horizon"),
        (lambda: table_1(loss_ratio=-0.1), "loss_ratio"),
        (lambda: table_1(loss_ratio=lambda t: 0.5 - 0.1 * t), "loss_ratio"),
        (lambda: table_1(min_relative_premium=2, max_relative_premium=1), "must not exceed"),
        (lambda: table_1(competition.LinearDemand), "built with its parameters"),
        (lambda: table_1(lambda k: np.exp(-k)), "jax.numpy"),
        (lambda: table_1(market=0.05), "Market"),
        (lambda: competition.PowerDemand(1, 1), "elasticity"),
        (lambda: competition.solve(table_1(), [11]), "horizon"),
        (lambda: competition.solve(table_1(), [-1]), "times"),
        (lambda: competition.solve(table_1(), np.zeros(10**6)), "100,000"),
        (lambda: competition.solve(table_1(), nodes=10**6), "nodes"),
        (lambda: competition.optimize(table_1(), intervals=10**6), "intervals"),
        (lambda: competition.objective(table_1(), np.ones((2, 2))), "vmap"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_gradient_of_the_value_and_of_every_path():
    model = table_1(lapse_rate=0.4, min_relative_premium=0.5, max_relative_premium=0.82)
    rules.assert_gradient(total, model, rtol=1e-5, step=1e-4)


def test_second_derivatives():
    model = table_1(lapse_rate=0.4, min_relative_premium=0.5)

    def value(x):
        changed = replace_fields(model, {"loss_ratio": x[0], "demand.cutoff": x[1]})
        return competition.solve(changed, TIMES).value

    def bend(step):
        ends = (
            Oracle(replace_fields(model, {"loss_ratio": x, "demand.cutoff": y})).value
            for x, y in (point - step, point, point + step)
        )
        return np.diff(list(ends), 2)[0]

    point = np.array([0.67, 1])
    hessian = jax.jit(jax.hessian(value))(point)
    for step in 1e-4 * np.array([[1, 0], [0, 1], [1, 1]]):
        assert_allclose(step @ hessian @ step, bend(step), 1e-3)


def test_exports_for_a_gpu():
    rules.assert_exports(total, table_1())
