"""The value of stopping, for Weibull waits and lognormal claims with interest and inflation.

The peers run jaxprem's own scheme, which needs far smaller grids than a search over the wait. They
are written for these distributions alone, skip the ages that cannot occur, and estimate no error.
Every side takes the same grid, with the fewest steps that reach 1e-4.
"""

import functools
import math

import jax
import numba
import numpy as np
from scipy import fft
from scipy.special import ndtr

import jaxprem as jp
from jaxprem import distributions as dist

from .pool import on_all_cores
from .workload import Peer, Workload

RANGES = {
    "capital": (2, 4),
    "premium_rate": (1.1, 1.5),
    "waiting.shape": (1.2, 1.8),
    "severity.sigma": (0.6, 0.9),
    "utility.risk_aversion": (0.15, 0.25),
}
HORIZON, WAIT, MU, INTEREST, FORGONE, INFLATION, ACCEPTANCE = 8.0, 1.1, -0.2, 0.04, 0.06, 0.03, 0.9
COUNT = 1024
NODES, STEPS, BLOCK, MARGIN = 32, 48, 8, 2


@functools.cache
def _cell_rule(count):
    """Points in `count` unit cells, and the matrix that takes values there to each cell's mean."""
    roots, weights = np.polynomial.legendre.leggauss(8)
    first, centres = ((roots + 1) / 2) ** 3, np.arange(1, count) + 0.5
    means = np.zeros((2 * count + 6, count))
    means[:8, 0] = 1.5 * first ** (2 / 3) * weights
    means[8:, 1:] = np.tile(np.eye(count - 1), (2, 1)) / 2
    return np.concatenate([first, centres - 12**-0.5, centres + 12**-0.5]), means


def _ceiling(capital, premium, time):
    growth = np.exp(INTEREST * time)
    return (capital * growth + premium * (growth - 1) / INTEREST) * np.exp(-FORGONE * time)


def _lagrange(x):
    a, b, c, d = x + 1, x, x - 1, x - 2
    return -b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6


def _numpy_grid(rows, n, cells):
    """Scenarios lie on the last axis, so that every operation runs over contiguous memory."""
    capital, premium, shape, sigma, aversion = rows.T
    size, length, step = cells + MARGIN + 4, fft.next_fast_len(2 * cells + 12, True), HORIZON / n
    times, nodes = np.arange(2 * n + 1)[:, None] * step / 2, np.arange(size)[:, None]
    ceilings = _ceiling(capital, premium, times)
    spacing = ceilings.max(0) / cells
    ceilings = ceilings / spacing + MARGIN
    money = np.maximum(ceilings[:, None] - nodes, -3) * (spacing * np.exp(FORGONE * times))[:, None]
    payoffs = np.copysign(np.expm1(-aversion * abs(money)), money)

    points, means = _cell_rule(n)
    edges = np.exp(-((np.arange(n + 1)[:, None] * step / WAIT) ** shape))[:, None]
    lasting = (means.T @ np.exp(-((points[:, None] * step / WAIT) ** shape)))[:, None]
    early, late = edges[:-1] - lasting, lasting - edges[1:]
    mass = early + late
    tilt = np.clip(3 * (early - late), -mass, mass)
    gains = np.concatenate([lasting, 0 * mass, early, late], 1).transpose(2, 0, 1).copy()
    slowings = (
        np.concatenate([mass, lasting, mass + tilt, tilt - mass], 1).transpose(2, 0, 1).copy()
    )

    points, means = _cell_rule(size)
    logs = np.log(points[:, None] * spacing) + (FORGONE - INFLATION) * times[:: 2 * BLOCK, None]
    claims = -np.diff(means.T @ ndtr((MU - logs) / sigma), axis=1, prepend=1)
    spectra, spared = fft.rfft(claims, length, axis=1).conj(), claims[:, 0] - claims[:, 1] / 2
    last = np.floor(ceilings[::2]).astype(int)
    shifts, each = np.stack(_lagrange(ceilings[::2] - last), 1), np.arange(len(rows))
    padded = np.zeros((size + 4, len(rows)))

    def shifted(values, weights, first):
        padded[2:-2] = values
        padded[:2] = values[0] + np.array([[2], [1]]) * (values[0] - values[1])
        return sum(weights[k] * padded[first + k : first + k + size] for k in range(4))

    def jump_for(option, i):
        (knot, rest), value, past = divmod(i, BLOCK), payoffs[2 * i] + option, nodes - last[i]
        spectrum, spare = (
            x[knot] + rest / BLOCK * (x[knot + (rest > 0)] - x[knot]) for x in (spectra, spared)
        )
        solvent = shifted(value, shifts[i], 1) * np.clip(0.5 - past, 0, 1)
        inside = fft.irfft(fft.rfft(solvent, length, axis=0) * spectrum, length, axis=0)[:size]
        edge = 2 * spare * solvent[last[i], each]
        line = edge + np.minimum(past, 3) * (edge - inside[last[i] - 1, each])
        after = shifted(np.where(past < 0, inside, line), shifts[i, ::-1], 0)
        return ACCEPTANCE * (after - value) + option

    def decide(terms, later):
        """By scenario, age and node, so that the sums over terms are matrix products."""
        ages = later.shape[1]
        gain, slowing = gains[:, :ages] @ terms, slowings[:, :ages] @ terms
        rise = np.maximum(gain + slowing / 2, 0)
        share = rise / np.maximum(np.maximum(slowing, rise), 1e-300)
        return np.maximum(gain + later, share * (rise - share * slowing / 2))

    options, terms = np.zeros((len(rows), n + 1, size)), np.empty((len(rows), 4, size))
    jump, trend = jump_for(0, n), 0
    for i in range(n - 1, -1, -1):
        now, halfway, after = payoffs[2 * i : 2 * i + 3]
        bend = np.minimum(4 * (2 * halfway - now - after), 2 * abs(after - now))
        terms[:, 0], terms[:, 1], terms[:, 3] = (after - now).T, bend.T, jump.T
        guess = jump + trend
        for _ in range(2):
            terms[:, 2] = guess.T
            guess = jump_for(decide(terms, options[:, 1:2])[:, 0].T, i)
        terms[:, 2] = guess.T
        options, jump, trend = decide(terms, options[:, 1:]), guess, guess - jump
    return payoffs[0, MARGIN] + options[:, 0, MARGIN]


def _numpy(rows):
    return (4 * _numpy_grid(rows, STEPS, NODES) - _numpy_grid(rows, STEPS // 2, NODES // 2)) / 3


_compiled = numba.njit(fastmath=True, error_model="numpy")
_compiled_ceiling, _compiled_lagrange = _compiled(_ceiling), _compiled(_lagrange)


@_compiled
def _cell_means(values, first, out):
    out[0] = (values[:8] * first).sum()
    for k in range(1, out.size):
        out[k] = (values[7 + k] + values[6 + k + out.size]) / 2


@_compiled
def _jump(out, payoff, option, ceiling, claims, work):
    """A direct convolution over the solvent nodes, which at this size beats a transform."""
    size, last, padded, solvent = out.size, int(ceiling), work[0], work[1]
    a, b, c, d = _compiled_lagrange(ceiling - last)
    for j in range(size):
        padded[j + 1] = payoff[j] + option[j]
    padded[0] = 2 * padded[1] - padded[2]
    for j in range(last + 1):
        solvent[j] = a * padded[j] + b * padded[j + 1] + c * padded[j + 2] + d * padded[j + 3]
    edge = (claims[0] - claims[1] / 2) * solvent[last]
    solvent[last] /= 2
    for j in range(last):
        total = 0.0
        for k in range(last + 1 - j):
            total += claims[k] * solvent[np.uintp(j + k)]
        padded[j + 2] = total
    for j in range(last, size + 1):
        padded[j + 2] = edge + min(j - last, 3) * (edge - padded[last + 1])
    padded[0], padded[1] = 3 * padded[2] - 2 * padded[3], 2 * padded[2] - padded[3]
    for j in range(size):
        after = d * padded[j] + c * padded[j + 1] + b * padded[j + 2] + a * padded[j + 3]
        out[j] = ACCEPTANCE * (after - payoff[j] - option[j]) + option[j]


@_compiled
def _decide(out, later, lasting, early, late, growth, bend, jump, late_jump):
    mass = early + late
    tilt = max(min(3 * (early - late), mass), -mass)
    for j in range(out.size):
        gain = lasting * growth[j] + early * jump[j] + late * late_jump[j]
        slowing = mass * growth[j] + lasting * bend[j]
        slowing += (mass + tilt) * jump[j] + (tilt - mass) * late_jump[j]
        rise = max(gain + slowing / 2, 0)
        share = rise / max(slowing, rise, 1e-300)
        out[j] = max(gain + later[j], share * (rise - share * slowing / 2))


@_compiled
def _numba_grid(row, n, cells, wait_points, claim_points, first):
    capital, premium, shape, sigma, aversion = row
    size, step = cells + MARGIN + 4, HORIZON / n
    times = np.arange(2 * n + 1) * step / 2
    ceilings = _compiled_ceiling(capital, premium, times)
    spacing = ceilings.max() / cells
    ceilings = ceilings / spacing + MARGIN
    payoffs = np.empty((2 * n + 1, size))
    for i in range(2 * n + 1):  # along the nodes the exponential is a geometric sequence
        rate = aversion * spacing * math.exp(FORGONE * times[i])
        decay, ratio = math.exp(-rate * ceilings[i]), math.exp(rate)
        for j in range(size):
            payoffs[i, j] = 1 - decay if decay < 1 else 1 / min(decay, ratio**3) - 1
            decay *= ratio

    edges, lasting = np.exp(-((np.arange(n + 1) * step / WAIT) ** shape)), np.empty(n)
    _cell_means(np.exp(-((wait_points * step / WAIT) ** shape)), first, lasting)
    early, late = edges[:-1] - lasting, lasting - edges[1:]
    knots, logs = np.zeros((n // BLOCK + 2, size)), np.log(claim_points * spacing) - MU
    survival, means = np.empty(logs.size), np.ones(size + 1)
    for knot in range(n // BLOCK + 1):
        drift = (FORGONE - INFLATION) * knot * BLOCK * step
        for k in range(logs.size):
            survival[k] = math.erfc((logs[k] + drift) / (sigma * 2**0.5)) / 2
        _cell_means(survival, first, means[1:])
        knots[knot] = means[:-1] - means[1:]

    options, work = np.zeros((n + 1, size)), np.zeros((2, size + 3))
    growth, bend, jump, late_jump, young, claims = np.zeros((6, size))
    _jump(jump, payoffs[-1], young, ceilings[-1], knots[n // BLOCK], work)
    late_jump[:] = jump
    for i in range(n - 1, -1, -1):
        (knot, rest), now = divmod(i, BLOCK), payoffs[2 * i]
        for j in range(size):
            claims[j] = knots[knot, j] + rest / BLOCK * (knots[knot + 1, j] - knots[knot, j])
            growth[j] = payoffs[2 * i + 2, j] - now[j]
            bend[j] = min(8 * (payoffs[2 * i + 1, j] - now[j]) - 4 * growth[j], 2 * abs(growth[j]))
            jump[j], late_jump[j] = 2 * jump[j] - late_jump[j], jump[j]
        for _ in range(2):
            _decide(young, options[1], lasting[0], early[0], late[0], growth, bend, jump, late_jump)
            _jump(jump, now, young, ceilings[2 * i], claims, work)
        for k in range(i + 1):
            _decide(
                options[k],
                options[k + 1],
                lasting[k],
                early[k],
                late[k],
                growth,
                bend,
                jump,
                late_jump,
            )
    return payoffs[0, MARGIN] + options[0, MARGIN]


@numba.njit(parallel=True)
def _numba_rows(rows, n, cells, wait_points, claim_points, first):
    values = np.empty(len(rows))
    for i in numba.prange(len(rows)):
        values[i] = _numba_grid(rows[i], n, cells, wait_points, claim_points, first)
    return values


def _numba(rows):
    def on_grid(n, cells):
        points, means = _cell_rule(cells + MARGIN + 4)
        return _numba_rows(rows, n, cells, _cell_rule(n)[0], points, means[:8, 0].copy())

    return (4 * on_grid(STEPS, NODES) - on_grid(STEPS // 2, NODES // 2)) / 3


def _value(model):
    # The error estimate is cautious, so the accuracy is checked against a finer grid instead.
    return jp.stopping.solve(model, nodes=NODES, steps=STEPS, tolerance=0.01).value


def _finer(model):
    return jp.stopping.solve(model, nodes=128, steps=128).value


def _with_gradient(model):
    return jax.value_and_grad(_value)(model)


def _scenarios():
    rows = np.random.default_rng(0).uniform(*np.transpose([*RANGES.values()]), (COUNT, len(RANGES)))
    laws = dist.Weibull(1.5, WAIT), dist.LogNormal(MU, 0.8), jp.stopping.ExponentialUtility(0.2)
    model = jp.stopping.Model(3, 1.3, HORIZON, *laws, INTEREST, FORGONE, INFLATION, ACCEPTANCE)
    columns = dict(zip(RANGES, rows.T.copy(), strict=True))
    return (
        rows,
        lambda fn, every=1: (
            jp.sweep(fn, model, {k: x[::every] for k, x in columns.items()}, grid=False).values
        ),
    )


def many_scenarios():
    """Each has about eight claims before its horizon."""
    rows, sweep = _scenarios()
    return Workload(
        "stopping, 1,024 scenarios, 1e-4",
        lambda: sweep(_value),
        [
            Peer("vectorised NumPy", lambda: on_all_cores(_numpy, rows), must=5),
            Peer("Numba", lambda: _numba(rows), must=0.8),
            Peer("jaxprem on its default grid", lambda: sweep(_finer, 16), every=16),
        ],
        rtol=1e-4,
    )


def gradient():
    """In all twelve parameters."""
    _, sweep = _scenarios()
    return Workload(
        "stopping value and its gradient, 1,024 scenarios",
        lambda: sweep(_with_gradient)[0],
        [Peer("the value alone", lambda: sweep(_value), must=1 / 5)],
        rtol=1e-9,
    )


WORKLOADS = {"stopping": many_scenarios, "stopping_gradient": gradient}
