"""Simulated claims, SciPy's likelihood of them, and fits that share one compiled shape."""

import jax
import numpy as np
from scipy import optimize, stats

from jaxprem import calibrate
from jaxprem import distributions as dist

ROWS = 6300
SCIPY = {
    dist.Exponential: lambda rate: (stats.expon, (0, 1 / rate)),
    dist.Gamma: lambda shape, rate: (stats.gamma, (shape, 0, 1 / rate)),
    dist.LogNormal: lambda mu, sigma: (stats.lognorm, (sigma, 0, np.exp(mu))),
    dist.Weibull: lambda shape, scale: (stats.weibull_min, (shape, 0, scale)),
    dist.Pareto: lambda shape, scale: (stats.lomax, (shape, 0, scale)),
    dist.Burr: lambda outer, inner, scale: (stats.burr12, (inner, outer, 0, scale)),
}
FURTHER = {
    dist.LogLogistic: lambda shape, scale: (stats.burr12, (shape, 1, 0, scale)),
    dist.InverseGamma: lambda shape, scale: (stats.invgamma, (shape, 0, scale)),
    dist.InverseGaussian: lambda mu, shape: (stats.invgauss, (mu / shape, 0, shape)),
    dist.BetaPrime: lambda first, second, scale: (stats.betaprime, (second, first, 0, scale)),
}
PEERS = SCIPY | FURTHER


def padded(losses, deductibles=0.0, limits=np.inf, weights=1.0):
    """Keyword arguments for `ROWS` claims, of which the added ones have no weight."""
    columns = np.broadcast_arrays(losses, deductibles, limits, weights)
    middle = np.median(losses)
    names = "losses", "deductibles", "limits", "weights"
    return {
        name: np.pad(x.astype(float), (0, ROWS - x.size), constant_values=filler)
        for name, x, filler in zip(names, columns, [middle] * 3 + [0], strict=True)
    }


def severity(family, *claims):
    return calibrate.severity(family, **padded(*claims))


def parameters(fit):
    return np.array(jax.tree.leaves(fit.distribution))


def simulate(rng, family, truth, size, truncated=0.4, censored=0.1):
    """Losses, deductibles, limits and weights, with three deductibles and two limits."""
    law, args = PEERS[family](*truth)
    deductibles = law.ppf(rng.choice([0.5, 0.8, 1], size) * truncated, *args)
    limits = rng.choice([law.isf(censored * (1 - truncated), *args), np.inf], size)
    losses = law.isf(rng.uniform(size=size) * law.sf(deductibles, *args), *args)
    return np.minimum(losses, limits), deductibles, limits, rng.choice([0.5, 1, 2], size)


def log_likelihood(family, values, losses, deductibles, limits, weights):
    law, args = PEERS[family](*values)
    seen = np.where(losses < limits, law.logpdf(losses, *args), law.logsf(losses, *args))
    return weights @ (seen - law.logsf(deductibles, *args))


def best_by_scipy(family, start, claims):
    """The highest log-likelihood that Nelder-Mead reaches from `start`, and where."""
    real = np.arange(len(start)) < (family is dist.LogNormal)

    def values(t):
        return np.where(real, start + t, start * np.exp(t))

    def loss(t):
        with np.errstate(all="ignore"):
            value = -log_likelihood(family, values(t), *claims)
        return value if np.isfinite(value) else np.inf

    simplex = np.vstack([np.zeros(len(start)), 0.2 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9, "maxfev": 1000}
    found = optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options)
    return -found.fun, values(found.x)


def second_differences(fn, point, steps):
    """The Hessian of `fn` by central differences."""
    moves = np.diag(steps)
    signs = (1, 1), (1, -1), (-1, 1), (-1, -1)
    sums = [
        [sum(s * t * fn(point + s * a + t * b) for s, t in signs) for b in moves] for a in moves
    ]
    return np.array(sums) / (4 * np.outer(steps, steps))


def random_truth(rng, family):
    """Parameters over wide ranges, in any unit from millionths to billions."""
    scale, (first, second) = 10 ** rng.uniform(-6, 9), np.exp(rng.uniform(-1.2, 1.5, 2))
    return {
        dist.Exponential: [1 / scale],
        dist.Gamma: [first**2, 1 / scale],
        dist.LogNormal: [np.log(scale), first**2 / 5],
        dist.Weibull: [first, scale],
        dist.Pareto: [first, scale],
        dist.Burr: [first, 1.5 * second, scale],
        dist.LogLogistic: [first, scale],
        dist.InverseGamma: [first**2, scale],
        dist.InverseGaussian: [scale, first**2 * scale],
        dist.BetaPrime: [first, second, scale],
    }[family]
