"""The value of the option to cancel: many small contracts, and one large one."""

import functools
import math
import warnings

import numba
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln
from scipy.stats import nbinom

import jaxprem as jp

from .pool import on_all_cores
from .workload import Peer, Workload

PERIODS = 10
BLOCK = 16
FIELDS = ("prior_rate", "prior_weight", "cancel_cost", "loading")


def _worth(rate, weight, cost, loading, expect):
    """Backward induction over the states that still continue. `expect` takes one step."""
    paid_for, shape = (1 + cost) * (1 + loading) * rate, rate * weight
    shapes = shape + np.arange(int(paid_for * (weight + PERIODS - 1) - shape) + 1)
    worth = paid_for - shapes / (weight + PERIODS - 1)
    for t in range(PERIODS - 2, 0, -1):
        shapes = shapes[: worth.size]
        worth = expect(shapes, weight + t, worth, paid_for - shapes / (weight + t))
        worth = worth[worth > 0]
    option = nbinom.pmf(np.arange(worth.size), shape, weight / (weight + 1)) @ worth
    return paid_for - rate + option - cost * (1 + loading) * rate * PERIODS


def _transitions(shapes, weight, size):
    claims = np.arange(size) - np.arange(shapes.size)[:, None]
    return nbinom.pmf(claims, shapes[:, None], weight / (weight + 1))


def _by_matrix(shapes, weight, worth, gain):
    return gain + _transitions(shapes, weight, worth.size) @ worth


def _by_quantecon(shapes, weight, worth, gain):
    """One period as a decision process: action 0 continues, and the last state is "cancelled"."""
    from quantecon.markov import DiscreteDP, backward_induction

    size = worth.size
    rewards, moves = np.zeros((size + 1, 2)), np.zeros((size + 1, 2, size + 1))
    rewards[:size, 0], moves[:size, 0, :size] = gain, _transitions(shapes, weight, size)
    moves[..., size] = 1 - moves.sum(-1)
    with warnings.catch_warnings(action="ignore"):  # it warns of having no discount
        process = DiscreteDP(rewards, moves, beta=1)
    return backward_induction(process, 1, np.append(worth, 0))[0][0, :size]


def _scipy(rows):
    return np.array([_worth(*row, _by_matrix) for row in rows])


def _quantecon(rows):
    return np.array([_worth(*row, _by_quantecon) for row in rows])


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _numba(rows, blocks=64):
    """Factorised: with Wₜ(n) scaled by Γ(shape + n)/(t₀ + t)ⁿ, a step convolves it with 1/k!.

    It visits only the states that continue. The scaling overflows beyond about 150 of them.
    """
    values, inverse_factorial = np.empty(len(rows)), np.ones(150)
    for k in range(1, 150):
        inverse_factorial[k] = inverse_factorial[k - 1] / k
    for block in numba.prange(blocks):
        worth = np.empty(150)
        for i in range(block * len(rows) // blocks, (block + 1) * len(rows) // blocks):
            rate, weight, cost, loading = rows[i, 0], rows[i, 1], rows[i, 2], rows[i, 3]
            paid_for, shape = (1 + cost) * (1 + loading) * rate, rate * weight
            size = int(paid_for * (weight + PERIODS - 1) - shape) + 1
            worth[:size] = 0
            for t in range(PERIODS - 1, 0, -1):
                inverse = 1 / (weight + t)
                scale = math.exp(shape * math.log(weight * inverse))
                for n in range(size):
                    estimate = (shape + n) * inverse
                    total = scale * (paid_for - estimate)
                    for k in range(size - n if t < PERIODS - 1 else 0):
                        total += inverse_factorial[k] * worth[np.uintp(n + k)]
                    if total < 0:
                        size = n
                        break
                    worth[n], scale = total, scale * estimate
            option = 0.0
            for k in range(size):
                option += inverse_factorial[k] * worth[k]
            values[i] = paid_for - rate + option - cost * (1 + loading) * rate * PERIODS
    return values


def _value(model):
    return jp.cancellation.solve(model).value


def many_contracts():
    """Contracts scattered about the five of the paper's Table 1."""
    rows = np.random.default_rng(0).uniform([1.5, 6, 0, 0.05], [2.3, 10, 0.06, 0.15], (16_384, 4))
    model = jp.cancellation.Model(PERIODS, *rows[0])
    columns = dict(zip(FIELDS, rows.T.copy(), strict=True))
    return Workload(
        "cancellation value, 16,384 contracts of 10 periods",
        lambda: jp.sweep(_value, model, columns, grid=False).values,
        [
            Peer("SciPy nbinom", lambda: on_all_cores(_scipy, rows[::32]), must=300, every=32),
            Peer("Numba", lambda: _numba(rows), must=1),
            Peer("QuantEcon", lambda: on_all_cores(_quantecon, rows[::32]), must=1, every=32),
        ],
        rtol=1e-9,
    )


def _dense_rows(firsts, shapes, weight, worth):
    """Blocks of rows of the transition matrix, from the diagonal on, times `worth`.

    The matrix is built from vectors of log-gammas, which is much quicker than `nbinom.pmf`.
    """
    log_factorial = np.append(np.full(BLOCK - 1, np.inf), gammaln(np.arange(shapes.size) + 1))
    toeplitz = sliding_window_view(log_factorial, shapes.size)[::-1]
    by_column = gammaln(shapes) - shapes * np.log1p(weight)
    products = np.empty((len(firsts), BLOCK))
    for product, first in zip(products, firsts, strict=True):
        own = shapes[first] + np.arange(BLOCK)
        logs = by_column[first:] - toeplitz[:, : shapes.size - first]
        logs += (own * np.log(weight) - gammaln(own))[:, None]
        np.maximum(logs, -600, out=logs)  # exp is slow where it underflows
        product[:] = np.exp(logs, out=logs) @ worth[first:]
    return products


def _by_dense_rows(shapes, weight, worth, gain):
    # Early rows are the longest, so they are shuffled among the cores.
    order = np.random.default_rng(0).permutation(-(-shapes.size // BLOCK))
    rows = functools.partial(_dense_rows, shapes=shapes, weight=weight, worth=worth)
    return gain + on_all_cores(rows, order * BLOCK)[np.argsort(order)].ravel()[: gain.size]


def large_contract():
    """A whole product, which takes about 19,500 states."""
    row = 2_000, 1.5, 0.02, 0.05
    model = jp.cancellation.Model(PERIODS, *row)
    return Workload(
        "cancellation, 2,000 claims a period, 10 periods",
        lambda: np.asarray(_value(model))[None],
        [Peer("dense SciPy", lambda: np.array([_worth(*row, _by_dense_rows)]), must=10)],
        rtol=1e-8,
    )


WORKLOADS = {"cancellation": many_contracts, "cancellation_large": large_contract}
