"""A portfolio's table, rated: the first step of the job."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from .. import calibrate, portfolio, tables
from ..numerics import Status
from ._assumptions import Assumptions, PricingError
from ._numbers import figure
from ._work import Figures, Pending, Work, padded

_FEW_RENEWED = 0.05


@dataclasses.dataclass(frozen=True)
class Rater:
    """Rates the losses or the counts, of all periods or of those before one."""

    work: Work
    rows: portfolio.Book
    design: calibrate.TariffDesign | None
    outcomes: np.ndarray
    capping: tuple[float, float] | None  # None for counts

    def start(self, before: int | None = None) -> Callable[[], Pending]:
        """Start the tariff. Calling the result starts the credibility that waits for it."""
        outcomes, capping = self.outcomes, self.capping or ()
        if before is not None:
            outcomes = np.where(np.asarray(self.rows.period) < before, outcomes, np.nan)
        fit = portfolio.experience if capping else portfolio.claim_rates
        if self.design is None:
            pending = self.work(fit, self.rows, outcomes, *capping)
            return lambda: pending
        arguments = self.rows, self.design, outcomes, *capping
        tariff = self.work(portfolio.tariff, *arguments, counts=not capping)

        def on_the_tariff() -> Pending:
            rows = self.rows
            if tariff()["status"] == Status.OK:
                rows = rows._replace(relativities=tariff()["relativities"])
            rating = self.work(fit, rows, outcomes, *capping)
            return lambda: rating() | {"tariff": tariff()}

        return on_the_tariff


@dataclasses.dataclass(frozen=True)
class Book:
    """The rated portfolio. Arrays are padded: `each` cuts one of the policies' to size.

    `rating` is the `portfolio.Rating`, or None without losses. `counting` fetches the
    `portfolio.ClaimRates`, or is None without counts. `rater` is that of the losses, if any.
    """

    table: tables.Policies
    rater: Rater
    premiums: np.ndarray
    rating: Figures | None
    counting: Pending | None
    warnings: list[str]

    @property
    def main(self) -> Figures:
        """The rating of the losses, or else of the counts."""
        return self.rating or self.counting()  # type: ignore[misc]

    def each(self, values: np.ndarray) -> np.ndarray:
        """A column of the policies; NaN for those without any exposure on record."""
        return np.where(self.unknown, np.nan, values[: self.unknown.size])

    @property
    def unknown(self) -> np.ndarray:
        """Which policies have no exposure in any row."""
        size, exposure = len(self.table.names), self.table.exposure
        if exposure is None:
            return np.zeros(size, bool)
        return np.bincount(self.table.policy, ~np.isnan(exposure), size) == 0

    @property
    def in_force(self) -> np.ndarray:
        """Which policies the totals cover."""
        return self.main["in_force"][: len(self.table.names)]

    @property
    def last_rows(self) -> np.ndarray:
        """Each policy's latest row."""
        return np.cumsum(np.bincount(self.table.policy)) - 1

    def lapse_rate(self) -> float | None:
        """The constant rate at which policies leave for good, if some do and some stay."""
        period = self.table.period
        at_risk = np.count_nonzero(period < period.max())
        left = np.count_nonzero(period[self.last_rows] < period.max())
        return float(-np.log1p(-left / at_risk)) if 0 < left < at_risk else None


def rate_book(work: Work, table: tables.Policies, assumed: Assumptions) -> Callable[[], Book]:
    """Start rating the losses and the counts, and return what fetches the book."""
    exposure = np.ones(table.policy.size) if table.exposure is None else table.exposure
    _check(table, exposure)
    rows = portfolio.Book.of(table.policy, table.period, exposure, table.periods)
    fillers = None, -1, np.nan, 1
    rows = portfolio.Book(
        *(padded(np.asarray(x), filler) for x, filler in zip(rows, fillers, strict=False)),  # type: ignore[arg-type]
        np.arange(padded(np.asarray(rows.policies)).size, dtype=np.int32),  # type: ignore[call-arg]
        padded(np.asarray(rows.ages), 0, 16),
    )
    design, raters = _design(table, rows), {}
    if table.loss is not None:
        adjustments = (np.array(assumed.all(name)) for name in ("trend", "development"))
        levels = work(_levels, rows.ages, *adjustments)()["levels"]
        multiple = assumed.get("large_loss_multiple", 0 if "large_loss_cap" in assumed.given else 3)
        capping = assumed.given.get("large_loss_cap", math.nan), multiple
        losses = padded(table.loss * levels[table.period], np.nan)
        raters["loss"] = Rater(work, rows, design, losses, capping)  # type: ignore[arg-type]
    if table.count is not None and np.nansum(table.count[exposure > 0]) > 0:
        raters["count"] = Rater(work, rows, design, padded(table.count, np.nan), None)
    started = {name: rater.start() for name, rater in raters.items()}

    def fetch() -> Book:
        rated = {name: proceed() for name, proceed in started.items()}
        rating = rated["loss"]() if "loss" in rated else None
        premiums = np.full(exposure.size, np.nan) if table.premium is None else table.premium
        main = next(iter(raters.values()))
        book = Book(table, main, padded(premiums, np.nan), rating, rated.get("count"), [])
        if book.main["status"] != Status.OK:
            raise PricingError(
                "the losses add up to 0 or less, so there is nothing to price"
                if rating
                else "the claim counts have no best fit; check the count and exposure columns"
            )
        if not book.in_force.any():
            raise PricingError(
                "no policy has an exposure above 0 in its last row; check that column"
            )
        if rating:
            assumed.get("large_loss_cap", rating["cap"])
        book.warnings.extend(_warnings(book, exposure))
        return book

    return fetch


def _levels(*arguments: Any) -> Figures:
    return {"levels": portfolio.levels(*arguments)}


def _check(table: tables.Policies, exposure: np.ndarray) -> None:
    name, outcomes = ("count", table.count) if table.loss is None else ("loss", table.loss)
    assert outcomes is not None
    usable = ~np.isnan(outcomes) & (exposure > 0)
    if not usable.any():
        raise PricingError(f"no row has both a {name} and an exposure above 0; check those columns")
    if not outcomes[usable].sum() > 0:
        plural = "counts" if table.loss is None else "losses"
        raise PricingError(f"the {plural} add up to 0 or less, so there is nothing to price")


def _design(table: tables.Policies, rows: portfolio.Book) -> calibrate.TariffDesign | None:
    if not table.factors:
        return None
    factors = {name: padded(column) for name, column in table.factors.items()}
    try:
        with jax.enable_x64():
            return calibrate.TariffDesign.of(factors, rows.policy, used=rows.exposures > 0)
    except ValueError as error:
        raise PricingError(f"--factor: {error}") from None


def _warnings(book: Book, exposure: np.ndarray) -> list[str]:
    table, warnings = book.table, []
    if table.loss is not None and book.rating is not None:
        if (unusable := np.isnan(table.loss) | ~(exposure > 0)).any():
            warnings.append(
                f"{unusable.sum():,} rows have no loss figure or no exposure, and are left out of "
                f"the rating with their losses of {figure(np.nansum(table.loss[unusable]))}."
            )
        rates = book.each(book.rating["capped_rates"]) + book.rating["excess"]
        if floored := np.count_nonzero(rates < 0):
            warnings.append(f"{floored:,} policies would get a negative premium, and get 0.")
    if unknown := np.count_nonzero(book.unknown):
        warnings.append(
            f"{unknown:,} policies have no exposure in any row, so they get no premium."
        )
    renewed = table.policy.size - len(table.names)
    if renewed < _FEW_RENEWED * np.count_nonzero(table.period < table.period.max()):
        warnings.append(
            f"{'Hardly any' if renewed else 'No'} policy has a second row: the ids seem to change "
            "at renewal, so records cannot be followed. Use an id that stays with the customer."
        )
    if table.spare:
        more = f" and {len(table.spare) - 6} more" if len(table.spare) > 6 else ""
        warnings.append(
            f"Unused columns that look like rating factors: {', '.join(table.spare[:6])}{more}. "
            "Rate by one with --factor NAME."
        )
    if (design := book.rater.design) is not None:
        warnings += design.notes
        if (status := book.main["tariff"]["status"]) != Status.OK:
            name = Status(int(status)).name
            warnings.append(f"The tariff could not be fitted ({name}), so no factor is used.")
    return warnings
