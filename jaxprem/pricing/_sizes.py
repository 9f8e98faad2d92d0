"""The fits of claim sizes, and the choice of one to price on."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from .. import calibrate, tables
from ..distributions import Distribution, Empirical, Gamma, LogNormal, Pareto, Weibull
from ..numerics import Status
from ._answer import Unanswered
from ._assumptions import Assumptions
from ._work import Figures, Work, padded

_FAMILIES = (LogNormal, Pareto, Gamma, Weibull)
_FEWEST_CLAIMS = 10
_MEAN_TOLERANCE = 1.25  # the most by which a fitted mean may miss the observed one, as a factor
_AIC_TOLERANCE = 10
_SLICES = 64


@dataclasses.dataclass(frozen=True)
class Sizes:
    """The fits, best first, and the one to price on; None for the claims themselves.

    Each fit has its `family`, and its `mean` of the claims as recorded, cut off at `limit`.
    """

    claims: tables.Claims
    limit: float
    fits: list[Figures]
    chosen: Figures | None
    observed_mean: float

    @property
    def distribution(self) -> Distribution:
        """Ground-up losses if fitted; otherwise the recorded ones."""
        return rebuilt(self.chosen).distribution if self.chosen else Empirical(self.claims.amount)


def rebuilt(fit: Figures) -> calibrate.DistributionFit:
    """A fit's figures as the library's own result."""
    family = next(x for x in _FAMILIES if x.__name__ == fit["family"])
    names = "log_likelihood", "aic", "stderr", "covariance", "status"
    return calibrate.DistributionFit(family(**fit["distribution"]), **{k: fit[k] for k in names})


def require_claims(claims: tables.Claims | None) -> tables.Claims:
    """The claims, if there are enough to learn from."""
    if claims is None:
        raise Unanswered("It needs claim sizes: give their file with --claims FILE.")
    if claims.amount.size < _FEWEST_CLAIMS:
        raise Unanswered(
            f"It needs at least {_FEWEST_CLAIMS} claims; the file has {claims.amount.size}."
        )
    return claims


def fit_sizes(
    work: Work, claims: tables.Claims | None, assumed: Assumptions
) -> Callable[[], Sizes]:
    """Start the fits. The result takes the best that has the observed mean and a variance."""
    claims = require_claims(claims)
    amount = claims.amount
    limit = assumed.get("limit", amount.max())
    lower, upper = (np.broadcast_to(x, amount.shape) for x in (claims.deductible, claims.limit))
    terms = {"deductibles": padded(lower)} if lower.any() else {}
    terms |= {"limits": padded(upper)} if np.isfinite(upper).any() else {}
    upper = np.minimum(upper, limit)
    observed = float(np.minimum(amount, upper).mean())
    # The middles of equal slices of the claims, in order of their terms, stand for them all.
    middles = ((np.arange(_SLICES) + 0.5) / _SLICES * amount.size).astype(int)
    typical = np.lexsort((upper, lower))[middles]
    columns = padded(amount), padded(np.ones(amount.size), 0), lower[typical], upper[typical]
    running = {family.__name__: work(_fit, family, *columns, terms) for family in _FAMILIES}

    def usable(fit: Figures) -> bool:
        finite = limit < math.inf or fit["tail_index"] > 2
        return finite and 1 / _MEAN_TOLERANCE < fit["mean"] / observed < _MEAN_TOLERANCE

    @functools.cache
    def fetch() -> Sizes:
        fits = [{"family": name, **x()["fit"], **x()["recorded"]} for name, x in running.items()]
        fits.sort(key=lambda x: x["aic"] if x["status"] == Status.OK else math.inf)
        close = (x for x in fits if x["aic"] <= fits[0]["aic"] + _AIC_TOLERANCE)
        return Sizes(claims, limit, fits, next(filter(usable, close), None), observed)

    return fetch


def _fit(family: Any, amount: Any, weights: Any, lower: Any, upper: Any, terms: Figures) -> Figures:
    fit = calibrate.severity(family, amount, weights=weights, **terms)
    law = fit.distribution
    means = jnp.minimum(lower, upper) + law.excess_moment(1, lower, upper) / law.sf(lower)
    return {"fit": fit, "recorded": {"mean": means.mean(), "tail_index": law.tail_index()}}
