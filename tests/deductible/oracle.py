"""The deductible model by SciPy's quadrature, straight from its definition."""

import itertools

import numpy as np
from scipy import integrate, special, stats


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


def gamma_buyers(model, least_frequency):
    """The share that buys and its mean frequency, when both types are gamma."""
    shape, rate = float(model.frequency.shape), float(model.frequency.rate)
    k, scale = float(model.risk_aversion.shape), 1 / float(model.risk_aversion.rate)
    aversion = stats.gamma(k, scale=scale)
    tails = np.array([1e-30, 1e-16, 1e-12, 1e-9, 1e-6, 1e-4, 1e-2, 0.1, 0.3])
    edges = np.log(np.concatenate([aversion.ppf(tails[1:]), aversion.isf(tails[::-1])]) / scale)

    def tail(power):
        def integrand(y):
            above = special.gammaincc(shape + power, rate * least_frequency(scale * np.exp(y)))
            return above * np.exp(k * y - np.exp(y) - special.gammaln(k))

        return integral(integrand, edges)

    share = tail(0)
    return share, shape / rate * tail(1) / share


def gamma_portfolio(model, premium):
    """Customers, their frequency, drift and variance under the variance principle."""
    e, r = float(model.handling_cost), float(model.interest)
    x1, x2, y1, y2 = (
        lognormal_mean(model, lambda x, c=c, k=k: (x + c) ** k) for c in (0, e) for k in (1, 2)
    )
    share, frequency = gamma_buyers(model, lambda beta: premium / (x1 + beta * r * x2 / 2))
    n = float(model.size) * share
    return n, frequency, n * (premium - frequency * y1) - float(model.liability), n * frequency * y2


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
