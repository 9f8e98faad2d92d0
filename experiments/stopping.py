"""Muciek and Szajowski print no numbers, so exact solutions and simulation stand in for them."""

import jax
import numpy as np
from scipy.integrate import quad
from scipy.linalg import toeplitz
from scipy.optimize import minimize_scalar

from jaxprem import distributions as dist
from jaxprem import plots, stopping

UNIT = dist.Exponential(1)


def never_stopping(capital, load, horizon):
    """The expected capital, for unit premiums and unit claims that are paid at rate `load`."""

    def ruin_by(time):
        def integrand(angle):
            z = np.sqrt(load) * np.exp(1j * angle)
            distance, phase = abs(1 - z) ** 2, capital * z.imag
            decay = np.exp(capital * (z.real - 1) - time * distance)
            return decay * (np.cos(phase) - np.cos(phase + 2 * angle)) / distance

        return load * (np.exp((load - 1) * capital) - quad(integrand, 0, np.pi)[0] / np.pi)

    return capital + (1 - load) * (horizon - quad(ruin_by, 0, horizon)[0]) + ruin_by(horizon)


def best_barrier(capital, load, risk_aversion):
    """The value and the barrier without a horizon, for the same process."""

    def loss(barrier):
        start, end = 1 - load * np.exp((load - 1) * np.array([capital, barrier]))
        return np.expm1(-risk_aversion * barrier) * start / end

    best = minimize_scalar(loss, bounds=(capital, 50))
    return -best.fun, best.x


def by_search(model, top, nodes, steps, printed):
    """The recursion as the paper states it, on capitals up to `top`, with a search over the wait.

    With `printed`, a rejected claim that exceeds the capital also ends the process.
    """
    a, c, alpha, beta, p = (
        float(x)
        for x in (
            model.capital,
            model.premium_rate,
            model.interest,
            model.inflation,
            model.acceptance,
        )
    )
    capitals, times = (
        np.linspace(0, top, nodes + 1),
        np.linspace(0, float(model.horizon), steps + 1),
    )
    earned = c * (np.expm1(alpha * times) / alpha if alpha else times)
    drifted = np.outer(np.exp(alpha * times), capitals) + earned[:, None]
    survival = np.asarray(model.waiting.sf(times))[:, None]
    stops, masses = survival * np.asarray(model.utility(drifted)), -np.diff(survival, axis=0)
    below = np.asarray(model.severity.cdf(np.outer(np.exp(-beta * times), capitals)))

    claimed = np.zeros_like(drifted)
    for i in range(steps, -1, -1):
        cells, left = toeplitz(np.diff(below[i]), np.zeros(nodes)), steps - i
        later = np.array([np.interp(drifted[k], capitals, claimed[i + k]) for k in range(left + 1)])
        later[0] = claimed[min(i + 1, steps)]
        for _ in range(6):  # claims within the first step make the value depend on itself
            gathered = np.cumsum(masses[:left] * (later[:-1] + later[1:]) / 2, axis=0)
            value = np.vstack([stops[0], stops[1 : left + 1] + gathered]).max(0)
            accepted = np.append(0, cells @ (value[:-1] + value[1:]) / 2)
            later[0] = claimed[i] = p * accepted + (1 - p) * value * (below[i] if printed else 1)
    return np.interp(a, capitals, value)


def run(record):
    linear = stopping.Model(2, 1, 5, UNIT, UNIT, stopping.LinearUtility(), acceptance=0.8)
    value = stopping.solve(linear).value
    record.compare("linear utility", never_stopping(2, 0.8, 5), value, 1e-5, source="exact")

    long = stopping.Model(1, 1, 60, UNIT, UNIT, stopping.ExponentialUtility(0.3), acceptance=0.8)
    solution, (value, barrier) = stopping.solve(long), best_barrier(1, 0.8, 0.3)
    record.compare("a long horizon", value, solution.value, 1e-5, source="exact")
    record.compare("its barrier", barrier, 1 + solution.wait(1, 0), 0.02, source="exact")

    laws = UNIT, UNIT, stopping.ExponentialUtility(0.15)
    model = stopping.Model(3, 1.3, 8, *laws, interest=0.04, inflation=0.08, acceptance=0.9)
    solution, limited = stopping.solve(model), stopping.solve(model, max_claims=20)
    simulated = stopping.simulate(model, solution, jax.random.key(0), 100_000, keep=15)
    mean, stderr = simulated.mean, float(simulated.stderr)
    record.compare("interest and inflation", mean, solution.value, 3 * stderr, source="simulated")
    values = limited.values_by_claims
    record.compare("at most 20 claims", solution.value, values[-1], 1e-5, source="no bound")
    record.table("convergence", {"claims": range(21), "value": values})
    record.figure("convergence", plots.stopping_convergence(limited, solution))
    record.figure("region", plots.stopping_region(solution))
    record.figure("outcome", plots.stopping_outcome(stopping.outcome(model, solution)))
    record.figure("paths", plots.stopping_paths(simulated))

    for name, case, top, steps in (
        ("linear utility", linear, 8, 60),
        ("a long horizon", long, 8, 180),
        ("interest and inflation", model, 18, 60),
    ):
        right, printed = (
            (4 * by_search(case, top, 120, 2 * steps, slip) - by_search(case, top, 60, steps, slip))
            / 3
            for slip in (False, True)
        )
        value = float(stopping.solve(case).value)
        record.compare(f"{name}, searching the wait", right, value, 1e-3 * value, source="search")
        record.note(f"the recursion as printed gives {printed:.4f}, {1 - printed / right:.1%} less")
