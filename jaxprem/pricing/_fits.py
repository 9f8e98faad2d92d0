"""The fits of claim frequency and claim size, and the choice of a claim size to price on."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .. import calibrate, tables
from ..distributions import Distribution, Empirical, Gamma, LogNormal, Pareto, Weibull
from ._answer import Unanswered
from ._assumptions import Assumptions
from ._book import Book

_FAMILIES = (LogNormal, Pareto, Gamma, Weibull)
_FEWEST_CLAIMS = 10
_MEAN_TOLERANCE = 1.25  # the most by which a fitted mean may miss the observed one, as a factor
_AIC_TOLERANCE = 10
_THRESHOLDS = 64


@dataclasses.dataclass(frozen=True)
class Frequency:
    """The Poisson-gamma fit, and each policy's claims and exposure in the rows that it used."""

    fit: calibrate.FrequencyFit
    claims: np.ndarray
    exposure: np.ndarray
    left_out: int


def fit_frequency(book: Book) -> Frequency:
    """One claim rate for each policy, for a unit of exposure."""
    count, size = book.policies.count, len(book.policies.names)
    if count is None:
        raise Unanswered("It needs claim counts: name their column with --column count=NAME.")
    used = ~np.isnan(count) & (book.exposure > 0)
    if not count[used].sum() > 0:
        raise Unanswered("It needs claim counts, and the count column holds no claim.")
    policy, count, exposure = book.policies.policy[used], count[used], book.exposure[used]
    fit = calibrate.frequency(count, policy, exposure)
    if not fit.ok:
        raise Unanswered(
            "It needs the claim frequency, whose fit found no maximum.", "NOT_CONVERGED"
        )
    totals = (np.bincount(policy, x, size) for x in (count, exposure))
    return Frequency(fit, next(totals), next(totals), int(np.count_nonzero(~used)))


@dataclasses.dataclass(frozen=True)
class Severity:
    """The claim size to price on: `chosen`'s distribution, or the claims themselves if None.

    Means are of the claims as recorded, cut off at `limit`. `thresholds` stands for the claims'
    own deductibles, in equal shares, and is None if they have none.
    """

    claims: tables.Claims
    limit: float
    ranking: Any
    chosen: Any
    observed_mean: float
    fitted_means: dict[str, float]
    thresholds: np.ndarray | None

    @property
    def distribution(self) -> Distribution:
        """Ground-up losses if fitted; otherwise the recorded ones."""
        return self.chosen.fit.distribution if self.chosen else Empirical(self.claims.amount)


def fit_severity(claims: tables.Claims | None, assumptions: Assumptions) -> Severity:
    """Take the best family by AIC that has the observed mean and a finite variance, if any has."""
    amount = require_claims(claims).amount
    assert claims is not None
    limit = assumptions.get("limit", amount.max())
    ranking = calibrate.compare(amount, claims.deductible, claims.limit, families=_FAMILIES)
    lower, upper = (np.broadcast_to(x, amount.shape) for x in (claims.deductible, claims.limit))
    upper = np.minimum(upper, limit)
    observed = float(np.minimum(amount, upper).mean())

    # The middles of equal slices of the claims, in order of their terms, stand for them all.
    order = np.lexsort((upper, lower))
    slices = 1 if np.ptp(lower) == 0 and np.all(upper == upper[0]) else _THRESHOLDS
    typical = order[((np.arange(slices) + 0.5) / slices * amount.size).astype(int)]
    lower, upper = lower[typical], upper[typical]

    chosen, means = None, {}
    for entry in (x for x in ranking if x.fit.ok):
        if float(entry.fit.aic) > float(ranking[0].fit.aic) + _AIC_TOLERANCE:
            break
        mean, tail = map(float, _recorded_mean(entry.fit.distribution, lower, upper))
        means[entry.family] = mean
        finite = limit < np.inf or tail > 2
        if finite and 1 / _MEAN_TOLERANCE < mean / observed < _MEAN_TOLERANCE:
            chosen = entry
            break
    thresholds = lower if chosen and lower.any() else None
    return Severity(claims, limit, ranking, chosen, observed, means, thresholds)


def require_claims(claims: tables.Claims | None) -> tables.Claims:
    """The claims, if there are enough to learn from."""
    if claims is None:
        raise Unanswered("It needs claim sizes: give their file with --claims FILE.")
    if claims.amount.size < _FEWEST_CLAIMS:
        raise Unanswered(
            f"It needs at least {_FEWEST_CLAIMS} claims; the file has {claims.amount.size}."
        )
    return claims


@eqx.filter_jit
def _recorded_mean(law: Distribution, lower: jax.Array, upper: jax.Array) -> tuple[Any, Any]:
    means = jax.numpy.minimum(lower, upper) + law.excess_moment(1, lower, upper) / law.sf(lower)
    return means.mean(), law.tail_index()


def frequency_drivers(elasticities: dict[str, float]) -> list[tuple[str, float, str]]:
    """The elasticities of a gamma's fields, restated for its mean and its variance at that mean."""
    shape, rate = elasticities["frequency.shape"], elasticities["frequency.rate"]
    return [
        ("claim frequency", -rate, "fitted"),
        ("spread of frequencies", -shape - rate, "fitted"),
    ]
