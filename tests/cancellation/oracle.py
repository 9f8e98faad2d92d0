"""The paper's recursions as it writes them, with SciPy's negative binomial and no rescaling."""

import itertools

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import nbinom

from jaxprem.cancellation import Model

C1 = Model(10, 2, 8, 0.03, 0.1)
SHORT = Model(5, 4, 4, 0.03, 0.1)
LARGE = Model(5, 250, 1.5, 0.02, 0.05)


def batched(fn, periods=5):
    """`fn(model, ...)`, compiled for rows of rate, weight, cost and loading."""
    return _in_numpy(jax.jit(jax.vmap(lambda row, *rest: fn(Model(periods, *row), *rest))))


def with_gradient(fn, pick):
    """Like `batched`, but it returns the result and the gradient of `pick(result)` in each row."""

    def one(row, *rest):
        result = fn(Model(5, *row), *rest)
        return pick(result), result

    return _in_numpy(jax.jit(lambda *xs: jax.vmap(jax.grad(one, has_aux=True))(*xs)[::-1]))


def _in_numpy(fn):
    return lambda *arguments: jax.tree.map(np.asarray, fn(*arguments))


def assert_gradients(run, pick, rows, scale, step=1e-6):
    """Each row's gradient matches central differences, unless a limit moves within the step."""
    gradient = run(rows)[1]
    for column, bump in enumerate(step * np.eye(4)):
        up, down = run(rows * (1 + bump))[0], run(rows * (1 - bump))[0]
        smooth = up.ok & down.ok & (up.limits == down.limits).all(1)
        assert smooth.mean() > 0.8
        error = gradient[:, column] * rows[:, column] - (pick(up) - pick(down)) / (2 * step)
        assert_allclose((error / scale)[smooth], 0, atol=1e-7, err_msg=f"column {column}")


def random_rows(count, seed, fewest, most, periods=5):
    """Contracts over many orders of magnitude, whose last limit lies in [fewest, most)."""
    rng = np.random.default_rng(seed)

    def draws():
        while True:
            rate, weight = 10 ** rng.uniform([-4, -3], [3, 6])
            cost = rng.choice([0, 10 ** rng.uniform(-3, 0)])
            loading = rng.choice([rng.uniform(-0.9, 0), *10 ** rng.uniform(-3, 0.5, 2)])
            # Exact in float32, so that both precisions solve the same contract.
            row = np.float32([rate, weight, cost, loading]).astype(float)
            if fewest <= max(last_limit(periods, *row), -1) < most:
                yield row

    return np.array(list(itertools.islice(draws(), count)))


def last_limit(periods, rate, weight, cost, loading):
    return np.floor((1 + cost) * (1 + loading) * rate * (weight + periods - 1) - rate * weight)


def transitions(shape, weight, now, later):
    return nbinom.pmf(later[None] - now[:, None], shape + now[:, None], weight / (weight + 1))


def induction(periods, rate, weight, cost, loading, first=0):
    """The value, the limits and each Rₜ(n), from the states n ≥ `first`."""
    paid_for, shape = (1 + cost) * (1 + loading) * rate, rate * weight
    n = np.arange(first, max(last_limit(periods, rate, weight, cost, loading), first) + 1)
    options, limits = {periods - 1: np.zeros(n.size)}, []
    for t in range(periods - 1, 0, -1):
        worth = paid_for - (shape + n) / (weight + t) + options[t]
        limits.insert(0, first + (worth >= 0).sum() - 1)
        alive = worth > 0
        now = n[: alive.sum() + 1] if t > 1 else n[:1]
        options[t - 1] = transitions(shape, weight + t - 1, now, n[alive]) @ worth[alive]
        n = now
    value = paid_for - rate + options[0][0] - cost * (1 + loading) * rate * periods
    return value, np.array(limits), options


def outcomes(limits, rate, weight, cost, loading):
    """The fields of an evaluation, by carrying the surviving probability forward."""
    n, mass, alive, claims = np.zeros(1), np.ones(1), [1.0], rate
    for t, limit in enumerate(limits, start=1):
        later = np.arange(limit + 1)
        n, mass = later, mass @ transitions(rate * weight, weight + t - 1, n, later)
        alive.append(mass.sum())
        claims += mass @ (rate * weight + n) / (weight + t)
    premium, lifetime = (1 + loading) * rate, sum(alive)
    costs = claims + cost * premium * (len(alive) - lifetime)
    return {
        "lifetime_pmf": -np.diff(alive, append=0),
        "expected_lifetime": lifetime,
        "expected_claims": claims,
        "expected_surplus": premium * lifetime - costs,
        "effective_loading": premium * lifetime / costs - 1,
    }
