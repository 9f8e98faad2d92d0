"""The reference models, and exact solutions for Poisson arrivals and exponential claims."""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.signal import lfilter

from jaxprem import stopping
from tests.rules import REFERENCE, arguments

CASES = REFERENCE["stopping"]
LINEAR, BARRIER, RENEWAL, ONE_CLAIM, FIVE_CLAIMS, HEAVY = CASES


def build(case, **changes):
    return stopping.Model(**arguments(case, stopping) | changes)


def ruin_by(time, capital, premium_rate, claim_rate):
    """The probability of ruin by `time` for claims of mean 1, as an integral over a half circle."""
    load, time = claim_rate / premium_rate, time * premium_rate
    root = np.sqrt(load)

    def integrand(angle):
        cosine, phase = np.cos(angle), capital * root * np.sin(angle)
        distance = 1 + load - 2 * root * cosine
        decay = np.exp(-time * distance + capital * (root * cosine - 1))
        return load * decay * (np.cos(phase) - np.cos(phase + 2 * angle)) / distance

    return load * np.exp(-(1 - load) * capital) - quad(integrand, 0, np.pi)[0] / np.pi


def never_stopping(capital, premium_rate, horizon, claim_rate):
    """The expected capital, the probability of ruin and the expected time alive."""
    terms = capital, premium_rate, claim_rate
    ruin, alive = ruin_by(horizon, *terms), horizon - quad(ruin_by, 0, horizon, terms)[0]
    return capital + (premium_rate - claim_rate) * alive + ruin, ruin, alive


def on_a_dense_grid(utility, capital, horizon, claim_rate, step=0.002):
    """The value for a premium rate of 1, by stopping or not at every point of capital and time."""
    payoffs = value = utility(np.arange(round((capital + horizon) / step) + 1) * step)
    decay, quiet = np.exp(-step), np.exp(-claim_rate * step)
    mean = (1 - decay) / step

    def after_claim(value):
        return np.append(
            0, lfilter([1], [1, -decay], np.convolve(value, [1 - mean, mean - decay], "valid"))
        )

    for _ in range(round(horizon / step)):
        claimed, payoffs = after_claim(value), payoffs[:-1]
        later = quiet * value[1:] + (1 - quiet) / 2 * claimed[1:]
        guess = np.maximum(payoffs, later + (1 - quiet) / 2 * claimed[:-1])
        value = np.maximum(payoffs, later + (1 - quiet) / 2 * after_claim(guess))
    return value[-1]


def best_barrier(capital, premium_rate, claim_rate, risk_aversion):
    """Without a horizon: the value, the barrier and the probability of ruin before it."""
    load = claim_rate / premium_rate

    def reaches(barrier):
        start, end = 1 - load * np.exp(-(1 - load) * np.array([capital, barrier]))
        return start / end

    best = minimize_scalar(
        lambda barrier: np.expm1(-risk_aversion * barrier) * reaches(barrier),
        bounds=(capital, 50),
        options={"xatol": 1e-9},
    )
    return -best.fun, best.x, 1 - reaches(best.x)
