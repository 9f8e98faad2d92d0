"""The best expected wealth under linear demand, and its gradient, over many scenarios."""

import functools
import itertools
import math
import os

import jax
import jax.numpy as jnp
import numba
import numpy as np
from scipy.integrate import solve_ivp

import jaxprem as jp

from .pool import on_all_cores
from .workload import Peer, Workload

FIELDS = ("demand.slope", "demand.cutoff", "loss_ratio", "lapse_rate", "dividend_rate", "horizon")
MODEL = jp.competition.Model(jp.competition.LinearDemand(2, 1), 0.67, 1, 0.06, 10)


def _slope(to_go, v, slope, cutoff, claims, decay):
    """dv/dτ, with the premium kept between 0 and the cutoff."""
    h = -math.expm1(-decay * to_go) / decay
    premium = min(max((cutoff - v / h) / 2, 0.0), cutoff) if h > 0 else cutoff
    return slope * (cutoff - premium) * (v + premium * h) - claims - decay * v


def _scipy(rows, tolerance):
    def value(slope, cutoff, claims, lapse, dividend, horizon):
        decay = lapse - dividend
        v = solve_ivp(
            lambda to_go, v: [_slope(to_go, float(v[0]), slope, cutoff, claims, decay)],
            (0, horizon),
            [0.0],
            method="LSODA",  # the fastest of its methods here, by a factor of 2 or more
            rtol=tolerance,
            atol=tolerance / 10,
        ).y[0, -1]
        return math.exp(-dividend * horizon) * (v - math.expm1(-decay * horizon) / decay)

    return np.array([value(*row) for row in rows.tolist()])


_compiled_slope = numba.njit(_slope, fastmath=True, error_model="numpy", inline="always")


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _numba(rows, tolerance):
    """Dormand and Prince's adaptive 5(4) pair, which reuses its last stage."""
    values, f = np.empty(len(rows)), _compiled_slope
    for i in numba.prange(len(rows)):
        a, b, c, lapse, dividend, horizon = rows[i]
        d, x, v, k1, s = lapse - dividend, 0.0, 0.0, -c, 0.2 / lapse
        while x < horizon:
            s = min(s, horizon - x)
            k2 = f(x + s / 5, v + s * k1 / 5, a, b, c, d)
            k3 = f(x + 0.3 * s, v + s * (3 / 40 * k1 + 9 / 40 * k2), a, b, c, d)
            k4 = f(x + 0.8 * s, v + s * (44 / 45 * k1 - 56 / 15 * k2 + 32 / 9 * k3), a, b, c, d)
            k = 19372 / 6561 * k1 - 25360 / 2187 * k2 + 64448 / 6561 * k3 - 212 / 729 * k4
            k5 = f(x + 8 / 9 * s, v + s * k, a, b, c, d)
            k = 9017 / 3168 * k1 - 355 / 33 * k2 + 46732 / 5247 * k3 + 49 / 176 * k4
            k6 = f(x + s, v + s * (k - 5103 / 18656 * k5), a, b, c, d)
            k = 35 / 384 * k1 + 500 / 1113 * k3 + 125 / 192 * k4 - 2187 / 6784 * k5 + 11 / 84 * k6
            new = v + s * k
            k7 = f(x + s, new, a, b, c, d)
            k = 71 / 57600 * k1 - 71 / 16695 * k3 + 71 / 1920 * k4 - 17253 / 339200 * k5
            error = abs(s * (k + 22 / 525 * k6 - k7 / 40)) / (tolerance * (0.1 + abs(new)))
            if error <= 1:
                x, v, k1 = x + s, new, k7
            s *= min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))
        values[i] = math.exp(-dividend * horizon) * (v - math.expm1(-d * horizon) / d)
    return values


def _casadi(count, steps=32):
    """The gradient of a scalar graph of Runge-Kutta steps, which crowd towards the horizon."""
    import casadi

    row = casadi.SX.sym("row", len(FIELDS))
    slope, cutoff, claims, lapse, dividend, horizon = casadi.vertsplit(row)
    decay = lapse - dividend

    def rate(h, v):
        premium = casadi.fmin(casadi.fmax((cutoff - v / h) / 2, 0), cutoff)
        return slope * (cutoff - premium) * (v + premium * h) - claims - decay * v

    shares = np.linspace(0, 1, steps + 1) ** 2
    v, h = 0, 0
    for start, end in itertools.pairwise(shares):
        s, k1 = horizon * (end - start), rate(h, v) if start else -claims
        half, h = (-casadi.expm1(-decay * horizon * x) / decay for x in ((start + end) / 2, end))
        k2 = rate(half, v + s / 2 * k1)
        k3 = rate(half, v + s / 2 * k2)
        v += s / 6 * (k1 + 2 * (k2 + k3) + rate(h, v + s * k3))
    value = casadi.exp(-dividend * horizon) * (v + h)
    one = casadi.Function("one", [row], [casadi.vertcat(value, casadi.gradient(value, row))])
    return one.map(count // os.cpu_count()).map(os.cpu_count(), "thread")


def _value(model):
    return jp.competition.solve(model).value


def _value_and_gradient(model):
    """In every field of the model. The peer has those in the first array."""
    value, d = jax.value_and_grad(_value)(model)
    shared = d.demand.slope, d.demand.cutoff, d.loss_ratio, d.lapse_rate, d.dividend_rate, d.horizon
    return jnp.stack([value, *shared]), d


def _scenarios(least_claims, least_lapses):
    low, high = [1.5, 0.95, least_claims, least_lapses, 0.02, 8], [2.5, 1.05, 0.9, 1.5, 0.1, 12]
    rows = np.random.default_rng(0).uniform(low, high, (16_384, len(FIELDS)))
    columns = dict(zip(FIELDS, rows.T.copy(), strict=True))
    return rows, lambda fn: jp.sweep(fn, MODEL, columns, grid=False).values


def _values(title, least_claims, least_lapses, tolerance):
    """The peers' `tolerance` is the loosest power of ten that reaches 1e-6 in every scenario."""
    rows, sweep = _scenarios(least_claims, least_lapses)
    loop = functools.partial(_scipy, tolerance=tolerance)
    return Workload(
        f"competition value, 16,384 scenarios{title}",
        lambda: sweep(_value),
        [
            Peer("SciPy solve_ivp", lambda: on_all_cores(loop, rows[::32]), must=300, every=32),
            Peer("Numba", lambda: _numba(rows, tolerance), must=1),
        ],
        rtol=1e-6,
    )


def gradients():
    rows, sweep = _scenarios(0.65, 0.9)
    graph = _casadi(len(rows))
    return Workload(
        "competition value and its gradient in all parameters, 16,384 scenarios",
        lambda: sweep(_value_and_gradient)[0],
        [
            Peer("the value alone", lambda: (sweep(_value), None)[1], must=1 / 5),
            Peer("CasADi", lambda: graph(rows.T).full().T, must=1),
        ],
        rtol=1e-4,
        atol=1e-6,
    )


WORKLOADS = {
    "competition": lambda: _values(" around the paper's Table 1", 0.65, 0.9, 1e-7),
    "competition_floor": lambda: _values(" of every regime, the floor binding", 0.3, 0.3, 1e-10),
    "competition_gradient": gradients,
}
