"""The back-test: each period is predicted from those before it."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .. import portfolio
from ..numerics import Status
from ._answer import Answer, Unanswered
from ._book import Book, Rater
from ._indication import Known

_VERDICTS = {1: "better", 0: "no difference", -1: "worse"}


def ask(known: Known) -> Callable[[], Answer]:
    """Rate the book again before every period that has outcomes behind it."""
    book, rater = known.book, _rater(known.book)
    period, exposure = np.asarray(rater.rows.period), np.asarray(rater.rows.exposures)
    usable = ~np.isnan(rater.outcomes) & (exposure > 0)
    totals = np.bincount(period[usable], rater.outcomes[usable]).cumsum()
    held = [t for t in np.unique(period[usable]).tolist() if t and totals[t - 1] > 0]
    noun = "claims" if book.rating is None else "losses"
    if not held:
        raise Unanswered(f"It needs {noun} in a period before the last.")
    started = {t: rater.start(before=t) for t in held}

    def fetch() -> Answer:
        predicted, flat, tested = np.full(period.size, np.nan), np.full(period.size, np.nan), []
        for t, pending in {t: proceed() for t, proceed in started.items()}.items():
            if (fold := pending())["status"] == Status.OK:
                rows = period == t
                predicted[rows], flat[rows] = fold["expected"][rows], fold["flat"] * exposure[rows]
                tested.append(t)
        if not tested:
            raise Unanswered(f"The {noun} before the last period have no best fit.")
        columns = rater.outcomes, predicted, flat, book.premiums
        score = known.work(portfolio.score, rater.rows, *columns, counts=book.rating is None)()
        periods = [
            {"period": book.table.periods[t], **{k: x[t] for k, x in score["periods"].items()}}
            for t in tested
        ]
        last = periods[-1]
        measure = "Poisson deviance" if book.rating is None else "Tweedie deviance, power 1.5"
        return Answer(
            {
                "status": "OK",
                "measure": f"mean {measure}",
                "verdict": _VERDICTS[int(score["verdict"])],
                "pooled_deviance": score["deviance"],
                "pooled_flat_deviance": score["flat_deviance"],
                "stderr": score["stderr"],
                "rating": _ranking(score["rating"]),
                "charged": _ranking(score["charged"]) if known.priced else None,
                "periods": periods,
                "period": last["period"],
                "policies": int(last["rows"]),
                "deviance": last["deviance"],
                "flat_deviance": last["flat_deviance"],
                "beats_flat": last["deviance"] < last["flat_deviance"] * (1 - 1e-9),
                "predicted_losses": last["predicted"] if book.rating else None,
                "observed_losses": last["observed"] if book.rating else None,
            }
        )

    return fetch


def _rater(book: Book) -> Rater:
    """A cap that is the usual one is found again from the earlier periods, even if it was given."""
    rater = book.rater
    if book.rating and rater.capping and rater.capping[1]:
        usual = math.isclose(rater.capping[0], book.rating["usual_cap"], rel_tol=1e-4)
        return dataclasses.replace(rater, capping=(math.nan, rater.capping[1])) if usual else rater
    return rater


def _ranking(ranking: dict[str, np.ndarray]) -> dict[str, object]:
    """Adds the lift: what the dearest band went on to cost, over the cheapest."""
    bands = ranking["observed"][np.isfinite(ranking["observed"])]
    return {**ranking, "lift": bands[-1] / bands[0] if bands.size and bands[0] else math.nan}
