"""The paper's equations as they stand, by SciPy, and the models that the tests share."""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from jaxprem import competition

TIMES = np.linspace(0, 10, 5)  # one shape, so that little is compiled
PATHS = "relative_premium", "adjoint", "exposure", "income", "wealth"


def table_1(demand=None, **changes):
    arguments = {"loss_ratio": 0.67, "lapse_rate": 1, "dividend_rate": 0.06, "horizon": 10}
    return competition.Model(demand or competition.LinearDemand(2, 1), **arguments | changes)


def power(**changes):
    return table_1(competition.PowerDemand(2, 0.256), **changes)


def reverting(price=0.8, level=1, speed=0.5, volatility=0.15, **changes):
    market = competition.MeanRevertingMarket(price, level, speed, volatility)
    return table_1(market=market, **changes)


def total(model, weight=1.0):
    """The value, plus `weight` times the sum of all paths: one program for both gradients."""
    solution = competition.solve(model, model.horizon * TIMES / 10)
    return solution.value + weight * sum(getattr(solution, name).sum() for name in PATHS)


class Curve(NamedTuple):
    """G(k), and the best k for a cost."""

    rate: object
    best: object


def curve_of(demand):
    if isinstance(demand, competition.LinearDemand):
        a, b = float(demand.slope), float(demand.cutoff)
        return Curve(lambda k: a * max(b - k, 0), lambda cost: min((b + cost) / 2, b))
    a, b = float(demand.elasticity), float(demand.scale)
    return Curve(lambda k: b * max(k, 1e-9) ** -a, lambda cost: cost * a / (a - 1))


class Oracle:
    """The adjoint backward and then the book forward, in a lognormal market."""

    def __init__(self, model, curve=None, claims=None, floor=None, rtol=1e-11):
        self.rtol = rtol
        self.curve = curve or curve_of(model.demand)
        self.lapse, self.dividend = float(model.lapse_rate), float(model.dividend_rate)
        self.horizon, self.drift = float(model.horizon), float(model.market.drift)
        self.price, self.ceiling = float(model.market.price), float(model.max_relative_premium)
        self.claims = claims or (lambda _, ratio=float(model.loss_ratio): ratio)
        self.floor = floor or (lambda _, least=float(model.min_relative_premium): least)
        income = model.exposure * self.price if model.income is None else model.income
        self.start = [float(model.exposure), float(income), float(model.wealth)]

        def runaway(to_go, v):
            return self.curve.rate(self.premium(to_go, v[0])) * self.horizon - 1e6

        runaway.terminal = True
        self.backward = self._run(self._adjoint, [0.0], 1e-14 * self.horizon, events=runaway)
        self.unbounded = self.backward.status != 0
        exposure, income, wealth = self.start
        worth = income * self.h(self.horizon) + exposure * self.price * self.backward.y[0, -1]
        self.value = math.exp(-self.dividend * self.horizon) * (wealth + worth)

    def _run(self, rate, start, atol, **options):
        span = 0, self.horizon
        return solve_ivp(rate, span, start, rtol=self.rtol, atol=atol, dense_output=True, **options)

    def h(self, to_go):
        decay = self.lapse - self.dividend
        return -math.expm1(-decay * to_go) / decay if decay else to_go

    def premium(self, to_go, v):
        time = self.horizon - to_go
        cost = -v / self.h(to_go) if to_go > 1e-9 * self.horizon else self.claims(time)
        return min(max(self.curve.best(cost), self.floor(time)), self.ceiling)

    def _adjoint(self, to_go, state):
        v = float(state[0])
        k = self.premium(to_go, v)
        run_off = (self.dividend + self.drift - self.lapse) * v - self.claims(self.horizon - to_go)
        return [run_off + self.curve.rate(k) * (v + k * self.h(to_go))]

    def best(self, time):
        """k and v."""
        v = float(self.backward.sol(self.horizon - time)[0])
        return self.premium(self.horizon - time, v), v

    def book(self, strategy):
        """q, Q and w as functions of time, under any `strategy`."""

        def income(time, state):
            # New income is followed per unit of exposure. In money it can start from next to
            # nothing at a rate of 1e13, which no step resolves.
            return self.start[1] * np.exp(-self.lapse * time) + state[0] * state[1]

        def rate(time, state):
            (exposure, written, wealth), k = state, strategy(time)
            price, sales = self.price * math.exp(self.drift * time), self.curve.rate(k)
            return [
                exposure * (sales - self.lapse),
                sales * (k * price - written),
                income(time, state) - self.claims(time) * exposure * price - self.dividend * wealth,
            ]

        def book(times):
            state = run.sol(times)
            return np.array([state[0], income(np.asarray(times), state), state[2]])

        start, atol = [self.start[0], 0, self.start[2]], [1e-300, *[1e-13 * self.price] * 2]
        run = self._run(rate, start, atol)
        assert run.success
        return book

    def paths(self, times):
        book = self.book(lambda time: self.best(time)[0])(times)
        return dict(zip(PATHS, [*np.transpose([self.best(t) for t in times]), *book], strict=True))


def assert_follows(solution, oracle, rtol=1e-6):
    assert solution.ok
    np.testing.assert_allclose(solution.value, oracle.value, rtol)
    assert abs(solution.value - oracle.value) <= solution.error + 1e-9 * abs(oracle.value)
    for name, path in oracle.paths(np.asarray(solution.times)).items():
        atol = rtol * np.abs(path).max() if name in ("relative_premium", "adjoint", "wealth") else 0
        np.testing.assert_allclose(getattr(solution, name), path, rtol, atol, err_msg=name)
