"""A bootstrap of the lognormal fit to claims that were recorded only above a deductible."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize
from scipy.special import log_ndtr

import jaxprem as jp

from .pool import on_all_cores
from .workload import Peer, Workload

CLAIMS, RESAMPLES, DEDUCTIBLE = 2000, 1000, 400.0
DRAWS = np.random.default_rng(0).lognormal(6, 1, 3 * CLAIMS)
LOSSES = DRAWS[DRAWS >= DEDUCTIBLE][:CLAIMS]


def _fit(losses):
    law = jp.calibrate.severity(jp.distributions.LogNormal, losses, DEDUCTIBLE).distribution
    return jnp.stack([law.mu, law.sigma])


def _loss(point, mean, variance):
    """The mean negative log-likelihood and its gradient, from the two sufficient statistics."""
    mu, log_sigma = point
    sigma = math.exp(log_sigma)
    z, miss = (mu - math.log(DEDUCTIBLE)) / sigma, (mean - mu) / sigma
    squares, seen = variance / sigma**2 + miss**2, log_ndtr(z)
    hazard = math.exp(-z * z / 2 - seen) / math.sqrt(2 * math.pi)
    return log_sigma + squares / 2 + seen, [(hazard - miss) / sigma, 1 - squares - hazard * z]


def _by_scipy(moments, solve):
    starts = np.stack([moments[:, 0], np.log(moments[:, 1]) / 2], 1)
    found = np.array(
        [solve(x, tuple(row)).x for x, row in zip(starts, moments.tolist(), strict=True)]
    )
    return np.stack([found[:, 0], np.exp(found[:, 1])], 1)


def _minimized(moments):
    def solve(start, row):
        return optimize.minimize(_loss, start, row, "L-BFGS-B", jac=True, tol=1e-12)

    return _by_scipy(moments, solve)


def _rooted(moments):
    def solve(start, row):
        return optimize.root(lambda x: _loss(x.tolist(), *row)[1], start, tol=1e-7)

    return _by_scipy(moments, solve)


def _peers(logs, summary):
    """`logs()` gives the resampled log losses, of which the workers need only two numbers a row."""

    def run(fits):
        rows = logs()
        mean = rows.mean(1)
        variance = np.einsum("ij,ij->i", rows, rows) / CLAIMS - mean**2
        return summary(on_all_cores(fits, np.stack([mean, variance], 1)))

    return [
        Peer("SciPy minimize on sufficient statistics", lambda: run(_minimized), must=10),
        Peer("SciPy root of their score, with no check of a maximum", lambda: run(_rooted)),
    ]


def given_resamples():
    """Both sides fit the same resamples."""
    resamples = np.random.default_rng(1).choice(LOSSES, (RESAMPLES, CLAIMS))
    on_device, fits = jnp.asarray(resamples), jax.jit(jax.vmap(_fit))
    return Workload(
        "1,000 bootstrap fits of a truncated lognormal, 2,000 claims",
        lambda: fits(on_device),
        _peers(lambda: np.log(resamples), np.asarray),
        rtol=1e-5,
    )


def with_resampling():
    """Each side draws its own resamples, so the standard errors agree only to sampling error."""
    key = jax.random.key(0)
    return Workload(
        "the same bootstrap with its resampling, to standard errors",
        lambda: jp.calibrate.bootstrap(_fit, LOSSES, key, RESAMPLES).stderr,
        _peers(
            lambda: np.random.default_rng(1).choice(np.log(LOSSES), (RESAMPLES, CLAIMS)),
            lambda fits: fits.std(0, ddof=1),
        ),
        rtol=0.1,
    )


WORKLOADS = {"bootstrap_fits": given_resamples, "bootstrap": with_resampling}
