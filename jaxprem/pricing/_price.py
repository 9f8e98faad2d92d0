"""The main job: tables, then calibration, then the five models."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .. import __version__, tables
from ..numerics import Status
from . import _cancellation, _competition, _credibility, _deductible, _stopping
from ._answer import Answer, Unanswered
from ._assumptions import Assumptions
from ._book import Book, rate_book
from ._calibration import Inputs, describe
from ._experience import backtest
from ._fits import fit_frequency, fit_severity
from ._output import FORMAT, plain
from ._work import in_float64, start

T = TypeVar("T")

_MOST_ROWS_SHARED = 500_000  # a larger book is not worth a second copy in memory
_MODELS = {
    "credibility": _credibility.answer,
    "deductible": _deductible.answer,
    "competition": _competition.answer,
    "cancellation": _cancellation.answer,
    "stopping": _stopping.answer,
}


@dataclasses.dataclass(frozen=True)
class Pricing:
    """A priced portfolio.

    Attributes:
        summary: What `summary.json` holds.
        policies: The columns of `policies.csv`.
        plots: For each section, functions by caption that draw on matplotlib axes.
        inputs: The files that it came from, which `write` will not overwrite.
    """

    summary: dict[str, Any]
    policies: dict[str, np.ndarray]
    plots: dict[str, dict[str, Callable[[Any], Any]]]
    inputs: tuple[Path, ...]


def price(
    policies: tables.Policies,
    claims: tables.Claims | None = None,
    assumptions: Mapping[str, float] | None = None,
    *,
    inputs: Iterable[str | os.PathLike[str]] = (),
    simulated: bool = False,
    progress: Callable[[str], object] = lambda step: None,
    helper: Executor | None = None,
) -> Pricing:
    """Calibrate to a portfolio and run the five models, in float64.

    Args:
        policies: From `jaxprem.tables.read_policies`.
        claims: From `jaxprem.tables.read_claims`. Without them, two models are skipped.
        assumptions: Values by the names of the assumptions file.
        inputs: The paths that were read, the policies first.
        simulated: Label the output as simulated.
        progress: Called with the name of each step that is being waited for.
        helper: An executor that takes half of the work. A process with float64 on is fastest.

    Raises:
        PricingError: For a bad assumption, or a portfolio with nothing to price.
    """
    assumed, paths = Assumptions(assumptions or {}), tuple(map(Path, inputs))
    progress("Rating the policies")
    book = in_float64(rate_book, policies, assumed)
    if policies.rows > _MOST_ROWS_SHARED:
        helper = None

    # The order gives the helper and this thread about equal work.
    fitting = start(helper, _attempt, fit_frequency, book)
    unneeded = Unanswered("It was started before the fits.")
    early = Inputs(book, claims, Assumptions(assumed.given), unneeded, unneeded)
    running = {name: start(helper, _answer, name, early) for name in ("stopping", "competition")}
    progress("Fitting the claims")
    tested = in_float64(_backtest, book, assumed)
    severity = in_float64(_attempt, fit_severity, claims, assumed)
    known = Inputs(book, claims, assumed, fitting(), severity)
    counted = dataclasses.replace(early, frequency_fit=known.frequency_fit)
    running["cancellation"] = start(helper, _answer, "cancellation", counted)
    answers = {}
    for name in _MODELS:
        progress(f"Solving the {name} model")
        answers[name], used = (running.get(name) or start(None, _answer, name, known))()
        assumed.used.update(used)
    calibration = in_float64(describe, known)

    sections = [calibration, *answers.values()]
    warnings = [f"Policies: {note}" for note in policies.notes]
    warnings += [f"Claims: {note}" for note in (claims.notes if claims else ())]
    warnings += book.warnings + [warning for x in sections for warning in x.warnings]
    summary = {
        "format": FORMAT,
        "jaxprem": __version__,
        "simulated": simulated,
        "data": {
            "name": paths[0].name if paths and not simulated else "portfolio",
            "rows": policies.rows,
            "policies": len(policies.names),
            "in_force": book.in_force.sum(),
            "periods": list(map(str, policies.periods)),
            "claims": claims.amount.size if claims else None,
        },
        "calibration": {"status": "OK", "findings": calibration.sentences, **calibration.figures},
        "backtest": tested,
        **{name: answer.summary() for name, answer in answers.items()},
        "assumptions": assumed.summary(),
        "warnings": warnings,
    }
    columns = {
        "policy": np.asarray(policies.names, object),
        "credibility": book.rating.credibility,
        "premium": book.premium,
        **{name: column for x in sections for name, column in x.columns.items()},
        "exposure": book.latest_exposure,
        "last_period": np.asarray(policies.periods, object)[book.last_period],
        "in_force": book.in_force.astype(int),
    }
    plots = {name: x.plots for name, x in ({"calibration": calibration} | answers).items()}
    return Pricing(plain(summary), columns, plots, paths)


def _attempt(fit: Callable[..., T], *args: Any) -> T | Unanswered:
    try:
        return fit(*args)
    except Unanswered as gap:
        return gap


def _answer(name: str, known: Inputs) -> tuple[Answer, dict[str, tuple[float, str]]]:
    """A model's answer, and the assumptions used, which another process must hand back."""
    try:
        answer = _MODELS[name](known)
    except Unanswered as gap:
        answer = gap.answer
    except ValueError as refusal:  # a fitted value or a size that this model cannot take
        answer = Answer([f"No answer: {refusal}."], status=Status.INVALID_INPUT.name)
    return answer, known.assumptions.used


def _backtest(book: Book, assumed: Assumptions) -> dict[str, Any]:
    table = book.policies
    rows = (x[book.usable] for x in (table.policy, table.period, table.loss, book.exposure))
    policy, period, loss, exposure = rows
    return backtest(
        policy, period, loss, exposure, table.periods, assumed.given.get("large_loss_cap")
    )
