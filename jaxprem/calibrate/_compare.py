"""Which family fits best, and how well.

If a loss x seen from its deductible d follows the fitted law, its residual log S(d) − log S(x) is
a unit exponential, whatever d is. A limit only censors the residual. So the Kaplan-Meier estimate
of the residuals can be held against one curve, however the policies' terms differ.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np

from ..distributions import Distribution, Gamma, LogNormal, Pareto, Weibull
from ..numerics import Numbers
from ._claims import Claims, checked_claims
from ._columns import is_traced
from ._families import check_family
from ._likelihood import DistributionFit
from ._severity import fit_claims

_MOST_ROWS = 2**16


class GoodnessOfFit(NamedTuple):
    """How far losses lie from a fitted distribution.

    Attributes:
        distance: The Kolmogorov-Smirnov distance, from 0 to 1; NaN for a failed fit. It ranks
            fits. The usual tables do not apply to it, as the parameters come from the same losses.
        residuals: log S(deductible) − log S(loss) of each uncensored loss, sorted.
        expected: The quantile of the unit exponential that each would be under a perfect fit.
    """

    distance: float
    residuals: np.ndarray
    expected: np.ndarray


class Candidate(NamedTuple):
    """One family in a comparison.

    Attributes:
        family: Its name, such as `"LogNormal"`.
        fit: What `severity` gives for it.
        distance: The distance of `goodness_of_fit`.
    """

    family: str
    fit: DistributionFit
    distance: float


def compare(
    losses: Numbers,
    deductibles: Numbers = 0,
    limits: Numbers = math.inf,
    *,
    families: Iterable[type[Distribution] | Distribution] = (LogNormal, Pareto, Gamma, Weibull),
    weights: Numbers | None = None,
) -> list[Candidate]:
    """Fit several families as `severity` does, and rank them by AIC, with failed fits last.

    The order depends on the data, so this does not run under `jit`, `vmap` or `grad`.
    """
    families = list(families)
    for family in families:
        check_family(family)
    claims = checked_claims(losses, deductibles, limits, weights)
    rows = _rows(claims)
    fits = [fit_claims(family, claims) for family in families]
    candidates = [
        Candidate(type(fit.distribution).__name__, fit, _goodness(fit, rows).distance)
        for fit in fits
    ]
    return sorted(candidates, key=lambda one: float(one.fit.aic) if one.fit.ok else math.inf)


def goodness_of_fit(
    fit: DistributionFit,
    losses: Numbers,
    deductibles: Numbers = 0,
    limits: Numbers = math.inf,
    *,
    weights: Numbers | None = None,
) -> GoodnessOfFit:
    """Hold concrete losses, given as for `severity`, against a fit to these or to other losses.

    More than 65,536 losses are represented by that many of their quantiles.
    """
    return _goodness(fit, _rows(checked_claims(losses, deductibles, limits, weights)))


class _Rows(NamedTuple):
    amounts: np.ndarray
    deductibles: np.ndarray
    censored: np.ndarray
    weights: np.ndarray


def _rows(claims: Claims) -> _Rows:
    if is_traced(*jax.tree.leaves(claims)):
        raise ValueError("a comparison needs concrete data: under a transformation, use severity")
    losses, deductibles, limits, weights = np.broadcast_arrays(*map(np.asarray, claims[:4]))
    amounts, weights = np.minimum(losses, limits), weights.astype(float)
    kept = np.flatnonzero(weights)
    if kept.size > _MOST_ROWS:
        order = np.argsort(amounts)
        if claims.truncation is not None:  # so that each deductible keeps its own quantiles
            order = order[np.argsort(deductibles[order], kind="stable")]
        running = np.cumsum(weights[order])
        marks = (np.arange(_MOST_ROWS) + 0.5) * running[-1] / _MOST_ROWS
        kept, weights = order[np.searchsorted(running, marks)], np.ones_like(weights)
    return _Rows(amounts[kept], deductibles[kept], losses[kept] >= limits[kept], weights[kept])


def _goodness(fit: DistributionFit, rows: _Rows) -> GoodnessOfFit:
    if not fit.ok or rows.amounts.size == 0:
        return GoodnessOfFit(math.nan, np.empty(0), np.empty(0))
    log_sf = np.asarray(fit.distribution.log_sf(np.stack([rows.deductibles, rows.amounts])), float)
    residuals = np.maximum(log_sf[0] - log_sf[1], 0)
    order = np.lexsort((rows.censored, residuals))
    residuals, exact, weights = residuals[order], ~rows.censored[order], rows.weights[order]

    at_risk = np.cumsum(weights[::-1])[::-1]
    after = np.cumprod(1 - exact * weights / at_risk)
    before = np.concatenate([[1], after[:-1]])
    distance = np.abs(np.stack([before, after]) - np.exp(-residuals)).max()
    return GoodnessOfFit(float(distance), residuals[exact], -np.log((before + after)[exact] / 2))
