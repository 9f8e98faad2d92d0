"""A portfolio's rows, reduced to what the models need to know about each policy."""

import dataclasses

import numpy as np

from .. import tables
from ._answer import figure, percent
from ._assumptions import Assumptions, PricingError
from ._experience import Rating, rate_policies


@dataclasses.dataclass(frozen=True)
class Book:
    """The rated portfolio. `exposure` and `usable` have an element a row; the rest, a policy."""

    policies: tables.Policies
    exposure: np.ndarray
    usable: np.ndarray  # a known loss, and an exposure above 0
    rating: Rating
    last_period: np.ndarray
    latest_exposure: np.ndarray
    in_force: np.ndarray
    warnings: list[str]

    @property
    def premium(self) -> np.ndarray:
        """Next period's expected losses of each policy, at its latest exposure."""
        return self.rating.rate * self.latest_exposure

    @property
    def expected_losses(self) -> float:
        """Next period's expected losses of the policies in force."""
        return float(self.premium[self.in_force].sum())

    @property
    def average_exposure(self) -> float:
        """The mean exposure of the policies in force."""
        return float(self.latest_exposure[self.in_force].mean())

    def loss_ratio(self) -> float | None:
        """Losses over premiums, in the rows that have both."""
        loss, premium = self.policies.loss, self.policies.premium
        if premium is None:
            return None
        both = ~np.isnan(loss + premium)
        positive = premium[both].sum() > 0 and loss[both].sum() > 0
        return float(loss[both].sum() / premium[both].sum()) if positive else None

    def lapse_rate(self) -> float | None:
        """The constant rate at which policies leave for good, if some do and some stay."""
        at_risk = np.count_nonzero(self.policies.period < self.last_period.max())
        left = np.count_nonzero(self.last_period < self.last_period.max())
        return float(-np.log1p(-left / at_risk)) if 0 < left < at_risk else None


def rate_book(policies: tables.Policies, assumptions: Assumptions) -> Book:
    """Rate every policy, and say what could not be used."""
    policy, loss, size = policies.policy, policies.loss, len(policies.names)
    exposure = np.ones(loss.size) if policies.exposure is None else policies.exposure
    usable = ~np.isnan(loss) & (exposure > 0)
    if not usable.any():
        raise PricingError("no row has both a loss and an exposure above 0; check those columns")
    cap = assumptions.given.get("large_loss_cap")
    rating = rate_policies(policy[usable], loss[usable], exposure[usable], size, cap)
    assumptions.get("large_loss_cap", rating.cap)

    # Rows are sorted by policy and period, so a policy's highest row is its latest.
    rows, known = np.arange(loss.size), ~np.isnan(exposure)
    last, latest = np.zeros(size, int), np.full(size, -1)
    np.maximum.at(last, policy, rows)
    np.maximum.at(latest, policy[known], rows[known])
    latest_exposure = np.where(latest >= 0, exposure[latest], np.nan)
    current = policies.period[last] >= policies.period[exposure > 0].max()
    in_force = current & (latest_exposure > 0)
    if not in_force.any():
        raise PricingError("no policy has an exposure above 0 in its last row; check that column")

    warnings = []
    if not usable.all():
        warnings.append(
            f"{np.count_nonzero(~usable):,} rows have no loss figure or no exposure, and are left "
            f"out of the rating with their losses of {figure(np.nansum(loss[~usable]))}."
        )
    if unknown := np.count_nonzero(latest < 0):
        warnings.append(
            f"{unknown:,} policies have no exposure in any row, so they get no premium."
        )
    if floored := np.count_nonzero(rating.capped_rate + rating.excess < 0):
        warnings.append(f"{floored:,} policies would get a negative premium, and get 0.")
    book = Book(
        policies,
        exposure,
        usable,
        rating,
        policies.period[last],
        latest_exposure,
        in_force,
        warnings,
    )
    if (ratio := book.loss_ratio()) is not None and ratio > 1:
        warnings.append(f"Losses are {percent(ratio)} of the premiums charged.")
    return book
