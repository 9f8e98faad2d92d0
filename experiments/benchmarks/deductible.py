"""The optimal premium of the paper's Example 9 over many deductibles."""

import math
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, wrightomega

import jaxprem as jp
from jaxprem import distributions as dist

from .pool import on_all_cores
from .workload import Peer, Workload

SIZE, LIABILITY, INTEREST, MU, SIGMA, RATE, AVERSION = 10_000, 5000, 0.02, 1.6, 1.99, 3, 3
BLOCK = 16_384  # deductibles whose temporaries stay in the cache


def _model():
    types = dist.Exponential(RATE), dist.Constant(AVERSION)
    return jp.deductible.Model(SIZE, LIABILITY, INTEREST, dist.LogNormal(MU, SIGMA), *types, 0)


def _moments(deductibles):
    with np.errstate(divide="ignore"):
        z = (MU - np.log(deductibles)) / SIGMA
    above, first, second = (
        math.exp(k * MU + (k * SIGMA) ** 2 / 2) * ndtr(z + k * SIGMA) for k in range(3)
    )
    mean = first - deductibles * above
    return mean, second - deductibles * (first + mean)


def _by_brent(mean, square):
    """The drift first, then the ratio, each over the least frequency that buys."""
    price = mean + AVERSION * INTEREST * square / 2

    def loss(least):
        return LIABILITY - SIZE * math.exp(-RATE * least) * (least * (price - mean) - mean / RATE)

    def risk(least):
        return loss(least) * math.exp(RATE * least) / (least + 1 / RATE)

    best = minimize_scalar(loss, (1 / RATE, 2 / RATE), tol=1e-7)
    if best.fun < 0:
        best = minimize_scalar(risk, (best.x, 2 * best.x), tol=1e-7)
    return best.x * price


def _loop(deductibles):
    moments = (x.tolist() for x in _moments(deductibles))
    return np.array(list(map(_by_brent, *moments)))


def _formula(deductibles):
    """Wright's omega of a real argument is W(eˣ), and several times quicker than `lambertw`."""
    mean, square = _moments(deductibles)
    loading = AVERSION * INTEREST / 2 * square
    c = (mean + loading) / RATE
    return c * np.maximum(wrightomega(np.log(SIZE / LIABILITY * c)), 1 + mean / loading)


def _vectorised(deductibles):
    with ThreadPoolExecutor(os.cpu_count()) as threads:  # ufuncs release the interpreter's lock
        blocks = np.array_split(deductibles, deductibles.size // BLOCK)
        return np.concatenate(list(threads.map(_formula, blocks)))


def _optimized(model):
    return jp.deductible.optimize(model).premium


def _solved(model):
    return jp.deductible.solve(model).premium


def by_optax():
    """Neither side knows the closed form."""
    model, deductibles = _model(), np.linspace(0, 5000, 16_384)
    return Workload(
        "deductible by optax, 16,384 deductibles",
        lambda: jp.sweep(_optimized, model, {"deductible": deductibles}).values,
        [Peer("SciPy minimize_scalar", lambda: on_all_cores(_loop, deductibles), must=10)],
        rtol=1e-6,
    )


def closed_form():
    """Both sides use Lambert's W."""
    model, deductibles = _model(), np.linspace(0, 5000, 1_000_000)
    return Workload(
        "deductible in closed form, 1 million deductibles",
        lambda: jp.sweep(_solved, model, {"deductible": deductibles}).values,
        [Peer("vectorised SciPy", lambda: _vectorised(deductibles), must=1)],
        rtol=1e-9,
    )


WORKLOADS = {"deductible_optax": by_optax, "deductible_formula": closed_form}
