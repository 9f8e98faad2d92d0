"""Experience rating of a book: credibility on capped losses, with the excess spread back.

One large loss can swamp the variance between policies. So a policy's record counts its losses up
to a cap, and all policies share the rest by exposure. Over the exposure observed, the rates then
add up to the losses observed.
"""

import dataclasses
from typing import Any

import numpy as np

from .. import calibrate
from ._assumptions import PricingError

_CAP_QUANTILE = 0.95
_CAP_MULTIPLE = 3  # a loss is not large if a policy of that size could well expect it


@dataclasses.dataclass(frozen=True)
class Rating:
    """Rates for a unit of exposure. The arrays have an element for every policy, seen or not."""

    flat: float
    cap: float
    capped_rows: int
    excess: float
    mean: float
    raw_between: float  # NaN if the data cannot separate the two variances
    within: float
    seen: np.ndarray
    credibility: np.ndarray
    capped_rate: np.ndarray

    @property
    def between(self) -> float:
        """The variance between policies, or 0 where its estimate is not positive."""
        return self.raw_between if self.raw_between > 0 else 0.0

    @property
    def rate(self) -> np.ndarray:
        """Expected losses for a unit of exposure. Recoveries cannot take it below 0."""
        return np.maximum(self.capped_rate + self.excess, 0)


def rate_policies(
    policy: np.ndarray, loss: np.ndarray, exposure: np.ndarray, size: int, cap: float | None
) -> Rating:
    """Rate policies 0..size-1 from rows with a known loss and an exposure above 0."""
    if not loss.sum() > 0:
        raise PricingError("the losses add up to 0 or less, so there is nothing to price")
    flat = loss.sum() / exposure.sum()
    if cap is None:
        cap = float(np.quantile(loss[loss > 0], _CAP_QUANTILE))
        capped = np.minimum(loss, np.maximum(cap, _CAP_MULTIPLE * flat * exposure))
    else:
        capped = np.minimum(loss, cap)
    if not capped.sum() > 0:  # recoveries outweigh all but the large losses
        cap, capped = np.inf, loss
    rows = np.bincount(policy, minlength=size)
    mean, between, within = capped.sum() / exposure.sum(), np.nan, np.nan
    credibility, rates = np.zeros(size), np.full(size, mean)
    if np.count_nonzero(rows) > 1 and rows.max() > 1:
        fit = calibrate.credibility(capped, policy, exposure)
        if fit.ok:
            mean, between, within = float(fit.mean), float(fit.raw_between), float(fit.within)
            groups, rates = np.asarray(fit.groups), np.full(size, mean)
            credibility[groups], rates[groups] = fit.factors, fit.premiums
    return Rating(
        flat,
        cap,
        int(np.count_nonzero(capped < loss)),
        (loss - capped).sum() / exposure.sum(),
        mean,
        between,
        within,
        np.bincount(policy, exposure, size),
        credibility,
        rates,
    )


def deviance(loss: np.ndarray, expected: np.ndarray) -> float:
    """The mean Tweedie deviance of power 1.5. A net recovery counts as no loss."""
    observed, root = np.sqrt(np.maximum(loss, 0)), np.sqrt(expected)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.mean(np.where(observed == root, 0, 4 * (observed - root) ** 2 / root)))


def backtest(
    policy: np.ndarray,
    period: np.ndarray,
    loss: np.ndarray,
    exposure: np.ndarray,
    labels: Any,
    cap: float | None,
) -> dict[str, Any]:
    """Rate without the last period, predict it, and score that beside a flat rate."""
    last = period == period.max()
    if not loss[~last].sum() > 0:
        return {"status": "SKIPPED", "reason": "It needs losses in a period before the last."}
    rating = rate_policies(policy[~last], loss[~last], exposure[~last], policy.max() + 1, cap)
    predicted = rating.rate[policy[last]] * exposure[last]
    ours, flat = deviance(loss[last], predicted), deviance(loss[last], rating.flat * exposure[last])
    return {
        "status": "OK",
        "period": str(labels[period.max()]),
        "policies": int(last.sum()),
        "measure": "mean Tweedie deviance, power 1.5",
        "deviance": ours,
        "flat_deviance": flat,
        "beats_flat": ours < flat * (1 - 1e-9),
        "predicted_losses": predicted.sum(),
        "observed_losses": loss[last].sum(),
    }
