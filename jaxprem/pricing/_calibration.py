"""What the models are given, and an account of the fits."""

import dataclasses
from typing import Any

import numpy as np

from .. import tables
from ..numerics import Status, fields
from ._answer import Answer, Unanswered, figure, percent, plot
from ._assumptions import Assumptions
from ._book import Book
from ._fits import Frequency, Severity


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The data, the assumptions, and each fit or the reason why there is none."""

    book: Book
    claims: tables.Claims | None
    assumptions: Assumptions
    frequency_fit: Frequency | Unanswered
    severity_fit: Severity | Unanswered

    @property
    def frequency(self) -> Frequency:
        """The fit of claim rates. Raises `Unanswered` without one."""
        if isinstance(self.frequency_fit, Unanswered):
            raise self.frequency_fit
        return self.frequency_fit

    @property
    def severity(self) -> Severity:
        """The fit of claim sizes. Raises `Unanswered` without one."""
        if isinstance(self.severity_fit, Unanswered):
            raise self.severity_fit
        return self.severity_fit


def describe(known: Inputs) -> Answer:
    """The calibration section."""
    answer = Answer([])
    _credibility(known.book, answer)
    for name, part in (("frequency", _frequency), ("severity", _severity)):
        try:
            answer.figures[name] = {"status": "OK", **part(known, answer)}
        except Unanswered as gap:
            answer.figures[name] = {"status": gap.answer.status, "reason": gap.answer.sentences[0]}
    return answer


def _credibility(book: Book, answer: Answer) -> None:
    rating = book.rating
    answer.figures["credibility"] = {
        "source": "fitted",
        "mean": rating.mean,
        "between": rating.between,
        "raw_between": rating.raw_between,
        "within": rating.within,
        "flat_rate": rating.flat,
        "cap": rating.cap,
        "capped_rows": rating.capped_rows,
        "excess_rate": rating.excess,
        "rows_left_out": np.count_nonzero(~book.usable),
    }
    unit = "a policy" if book.policies.exposure is None else "a unit of exposure"
    answer.sentences.append(f"Losses average {figure(rating.flat)} for {unit} in a period.")
    if rating.capped_rows:
        answer.sentences.append(
            f"{rating.capped_rows:,} large losses are capped for credibility, and the excess "
            f"({percent(rating.excess / rating.flat)} of all losses) is spread by exposure."
        )
    if rating.raw_between <= 0:
        answer.warnings.append(
            "The variance between policies comes out negative or zero "
            f"({figure(rating.raw_between)}), so no policy gets any credibility. "
            "A lower large_loss_cap may reveal differences."
        )


def _frequency(known: Inputs, answer: Answer) -> dict[str, Any]:
    frequency = known.frequency
    fit, exposure = frequency.fit, known.book.average_exposure
    shape, rate = (float(x.value) for x in fields(fit.distribution).values())
    observed = frequency.claims.sum() / frequency.exposure.sum()
    spread = f"gamma shape {figure(shape)}" if fit.overdispersed else "alike for all policies"
    answer.sentences.append(
        f"A policy of average exposure has {figure(shape / rate * exposure)} claims a period "
        f"({spread}; {figure(observed * exposure)} when weighted by exposure, as observed)."
    )
    if frequency.left_out:
        answer.warnings.append(
            f"{frequency.left_out:,} rows have no count or no exposure, and are left out of the "
            "frequency."
        )
    listed = known.claims.amount.size if known.claims else None
    if listed is not None and listed != frequency.claims.sum():
        answer.warnings.append(
            f"The policies count {frequency.claims.sum():,.0f} claims, and the claims file has "
            f"{listed:,}."
        )
    return {
        "source": "fitted",
        "shape": shape,
        "rate": rate,
        "stderr": fit.stderr,
        "log_likelihood": fit.log_likelihood,
        "overdispersed": fit.overdispersed,
        "fitted_mean": shape / rate,
        "observed_mean": observed,
    }


def _severity(known: Inputs, answer: Answer) -> dict[str, Any]:
    severity = known.severity
    claims, chosen, best = severity.claims, severity.chosen, severity.ranking[0]
    families = [
        {
            "family": entry.family,
            "status": Status(int(entry.fit.status)).name,
            "parameters": {name: x.value for name, x in fields(entry.fit.distribution).items()},
            "stderr": entry.fit.stderr,
            "log_likelihood": entry.fit.log_likelihood,
            "aic": entry.fit.aic,
            "distance": entry.distance,
        }
        for entry in severity.ranking
    ]
    shown = chosen or best
    fitted = severity.fitted_means.get(shown.family, np.nan)
    observed = figure(severity.observed_mean)
    cut = f" up to the limit of {figure(severity.limit)}" if severity.limit < np.inf else ""
    if chosen:
        about = ", ".join(
            f"{k} {figure(x.value)}" for k, x in fields(chosen.fit.distribution).items()
        )
        answer.sentences.append(
            f"Claim sizes are {chosen.family} ({about}): mean {figure(fitted)}{cut}, against "
            f"{observed} observed."
        )
        if (tail := float(chosen.fit.distribution.tail_index())) <= 2:
            answer.warnings.append(
                f"Without a limit the fitted {chosen.family} has an infinite "
                f"{'mean' if tail <= 1 else 'variance'}; the deductible answer rests on the "
                f"assumed limit of {figure(severity.limit)}."
            )
    else:
        miss = (
            f"the best, {best.family}, has mean {figure(fitted)}{cut}"
            if best.fit.ok
            else "none has a maximum"
        )
        answer.sentences.append(
            f"Claim sizes are taken as observed, with mean {observed}, because no fitted family "
            f"has both that mean and a finite variance ({miss})."
        )
        answer.warnings.append(
            "Observed claim sizes allow for nothing above the largest, below a claim's deductible "
            "or above its limit, and the standard errors leave out their uncertainty."
        )
    if shown.fit.ok:
        answer.plots[f"Claim sizes against the fitted {shown.family}"] = plot(
            "calibrate_quantiles", shown.fit, claims.amount, claims.deductible, claims.limit
        )
    return {
        "source": "fitted",
        "priced_on": chosen.family if chosen else "Empirical",
        "limit": severity.limit,
        "fitted_mean": fitted,
        "observed_mean": severity.observed_mean,
        "families": families,
    }
