"""The deductible model by SciPy's quadrature, straight from its definition."""

import functools
import itertools

import numpy as np
from scipy import integrate, special


def integral(fn, edges):
    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(fn, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in pieces)


def lognormal_mean(model, fn):
    """E[fn(X); X > 0] for the payment X on a lognormal loss."""
    mu, sigma = float(model.severity.mu), float(model.severity.sigma)
    deductible, limit = float(model.deductible), float(model.limit)

    def integrand(z):
        return fn(min(np.exp(mu + sigma * z), limit) - deductible) * np.exp(-z * z / 2)

    low, high = np.clip((np.log([deductible or 1e-300, limit]) - mu) / sigma, -12, 20)
    return integral(integrand, [low, high, 21]) / np.sqrt(2 * np.pi)


def as_gamma(law):
    return float(getattr(law, "shape", 1)), float(law.rate)


def buyers(model, premium, x1, slope):
    """The share that buys at prices α(x₁ + slope·β), and its mean α. Types are gamma or fixed."""
    if hasattr(model.frequency, "value"):
        alpha, (k, rate) = float(model.frequency.value), as_gamma(model.risk_aversion)
        return special.gammaincc(k, rate * max(premium / alpha - x1, 0) / slope), alpha
    shape, rate = as_gamma(model.frequency)

    def tail(power, beta):
        return special.gammaincc(shape + power, rate * premium / (x1 + slope * beta))

    share, claims = (mean_of(model.risk_aversion, functools.partial(tail, k)) for k in (0, 1))
    return share, shape / rate * claims / share if share else np.nan


def mean_of(law, fn):
    if hasattr(law, "value"):
        return fn(float(law.value))
    k, rate = as_gamma(law)
    tails = np.array([1e-30, 1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.3])
    edges = np.append(special.gammaincinv(k, tails[1:]), special.gammainccinv(k, tails[::-1]))
    return integral(
        lambda y: fn(np.exp(y) / rate) * np.exp(k * y - np.exp(y) - special.gammaln(k)),
        np.log(edges),
    )


def portfolios(model, premiums):
    """Customers, their frequency, drift and variance under the variance principle."""
    e, r = float(model.handling_cost), float(model.interest)
    x1, x2, y1, y2 = (
        lognormal_mean(model, lambda x, c=c, k=k: (x + c) ** k) for c in (0, e) for k in (1, 2)
    )
    share, frequency = np.transpose([buyers(model, p, x1, r * x2 / 2) for p in premiums])
    n = float(model.size) * share
    drift = n * (premiums - frequency * y1) - float(model.liability)
    return n, frequency, drift, n * frequency * y2


def listed_moments(model):
    paid = np.maximum(np.minimum(model.severity.values, model.limit) - float(model.deductible), 0)
    return paid.mean(), (paid**2).mean()


def two_crowds(model, premiums):
    """Customers, drift and ruin ratio when risk aversion is a mixture of Weibulls."""
    (x1, x2), alpha, law = listed_moments(model), float(model.frequency.value), model.risk_aversion
    least = np.maximum(premiums / alpha - x1, 0) / (float(model.interest) * x2 / 2)
    n = float(model.size) * sum(
        float(weight) * np.exp(-((least / float(part.scale)) ** float(part.shape)))
        for weight, part in zip(law.weights, law.components, strict=True)
    )
    drift = n * (premiums - alpha * x1) - float(model.liability)
    return n, drift, drift / (n * alpha * x2)
