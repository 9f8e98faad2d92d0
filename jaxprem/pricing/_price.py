"""The main job: rate the book, find the indication, test the rating, and ask the five models."""

import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .. import __version__, tables
from . import (
    _backtest,
    _calibration,
    _cancellation,
    _competition,
    _credibility,
    _deductible,
    _indication,
    _stopping,
)
from ._answer import Answer, Unanswered, deferred
from ._assumptions import Assumptions
from ._book import rate_book
from ._charts import charts
from ._data import describe_data
from ._demand import fit_demand
from ._indication import Known, find_position
from ._numbers import figure
from ._result import FORMAT, Pricing, plain
from ._sizes import fit_sizes
from ._words import QUESTIONS, put_into_words
from ._work import Work

_ASKED = {
    "stopping": _stopping.ask,
    "competition": _competition.ask,
    "cancellation": _cancellation.ask,
    "deductible": _deductible.ask,
    "credibility": _credibility.ask,
    "backtest": _backtest.ask,
}
_TODAY_TOLERANCE = 0.05


def price(
    policies: tables.Policies,
    claims: tables.Claims | None = None,
    assumptions: Mapping[str, Any] | None = None,
    *,
    inputs: Iterable[str | os.PathLike[str]] = (),
    simulated: bool = False,
    progress: Callable[[str], object] = lambda step: None,
    helper: Executor | None = None,
    renewals: tables.Renewals | None = None,
) -> Pricing:
    """Find a portfolio's rate indication and run the five models on it, in float64.

    Args:
        policies: From `jaxprem.tables.read_policies`, with any rating factors.
        claims: From `jaxprem.tables.read_claims`. Without them, two models are skipped.
        assumptions: Values by the names of the assumptions file.
        inputs: The paths that were read, the policies first.
        simulated: Label the output as simulated.
        progress: Called with the name of each step that is being waited for.
        helper: An executor, of threads or of processes, that runs the job's programs.
        renewals: From `jaxprem.tables.read_renewals`. Without them, demand is assumed.

    Raises:
        PricingError: For a bad assumption, or a portfolio with nothing to price.
    """
    work, assumed, paths = Work(helper), Assumptions(assumptions or {}), tuple(map(Path, inputs))
    with jax.enable_x64():
        progress("Rating the policies")
        rated = rate_book(work, policies, assumed)
        sizes, demand = deferred(fit_sizes, work, claims, assumed), fit_demand(work, renewals)
        book = rated()

        progress("Finding the indication")
        known = Known(
            work, assumed, book, find_position(work, book, assumed), claims, sizes, demand
        )
        answers = {"indication": _indication.answer(known)}

        progress("Fitting the claims")
        asked = {name: deferred(ask, known) for name, ask in _ASKED.items()}
        answers["calibration"] = _calibration.answer(known)
        for name in ("backtest", *QUESTIONS):
            progress(f"Solving the {name} model" if name in QUESTIONS else "Back-testing")
            answers[name] = _fetched(asked[name], name in QUESTIONS)

    name = paths[0].name if paths and not simulated else "portfolio"
    summary = plain(
        {
            "format": FORMAT,
            "jaxprem": __version__,
            "simulated": simulated,
            "data": describe_data(name, book, claims, renewals),
            **{name: answer.figures for name, answer in answers.items()},
            "assumptions": assumed.summary(),
            "warnings": _warnings(known, renewals, answers),
        }
    )
    put_into_words(summary)
    columns, fitted = _columns(known, answers), summary["calibration"]["severity"]["status"] == "OK"
    return Pricing(summary, columns, charts(summary, columns, sizes() if fitted else None), paths)


def _fetched(fetch: Callable[[], Answer], model: bool) -> Answer:
    try:
        answer = fetch()
    except Unanswered as gap:
        answer = Answer(gap.figures)
    empty = (
        {"drivers_of": "", "drivers": [], "depends_on": []}
        if model
        else {"verdict": None, "stderr": None}
    )
    answer.figures = {"status": "OK"} | answer.figures | empty | answer.figures
    return answer


def _warnings(
    known: Known, renewals: tables.Renewals | None, answers: dict[str, Answer]
) -> list[str]:
    read = {"Policies": known.book.table, "Claims": known.claims, "Renewals": renewals}
    warnings = [f"{name}: {note}" for name, x in read.items() if x for note in x.notes]
    warnings += answers["indication"].warnings + known.book.warnings
    for name, answer in answers.items():
        warnings += answer.warnings * (name != "indication")
        income = answer.figures.get("today", {}).get("premium_income")
        if income and known.priced and abs(income / known.income - 1) > _TODAY_TOLERANCE:
            warnings.append(
                f"On your assumptions the {name} model starts from premiums of {figure(income)}, "
                f"where the book has {figure(known.income)}."
            )
    return warnings


def _columns(known: Known, answers: dict[str, Answer]) -> dict[str, np.ndarray]:
    book, table = known.book, known.book.table
    columns = {
        "policy": np.asarray(table.names, object),
        "credibility": book.main["credibility"][: len(table.names)],
    }
    if book.rating is not None:
        columns["premium"] = book.each(book.rating["premiums"])
    for name in QUESTIONS:
        columns |= answers[name].columns
    columns |= {
        "exposure": book.each(book.main["exposures"]),
        "last_period": np.asarray(table.periods, object)[table.period[book.last_rows]],
        "in_force": book.in_force.astype(int),
    }
    if not known.priced:
        answers["indication"].columns.pop("charged", None)
    columns |= answers["indication"].columns
    if answers["calibration"].figures["frequency"]["status"] == "OK":
        columns["expected_claims"] = book.each(known.counts["claims"])
    return columns
