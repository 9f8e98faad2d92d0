"""Each policy's premium, for one period and as the first of a multi-period contract."""

from collections.abc import Callable

import numpy as np

from .. import portfolio
from ._answer import Answer, Unanswered, drivers, solved
from ._indication import Known
from ._numbers import figure
from ._work import Figures

_NAMES = {
    "mean": "mean loss",
    "between": "variance between policies",
    "within": "variance within a policy",
}


def ask(known: Known) -> Callable[[], Answer]:
    """The premiums of the book, and the contract of a policy of median size."""
    book = known.book
    weights = book.main["credibility"][book.main["in_force"]]
    figures = {"median_credibility": np.median(weights), "largest_credibility": weights.max()}
    if book.rating is None:
        total = known.counts["claims"][book.main["in_force"]].sum()
        return lambda: Answer(figures | {"expected_claims": total})
    rating = book.rating
    periods, loading = int(known.assumed.get("horizon")), known.assumed.get("loading")
    if np.isnan(rating["within"]) or rating["mean"] <= 0:
        raise Unanswered(
            "It needs two policies, and two periods of one of them. Every policy gets the "
            f"{'flat' if book.rater.design is None else 'tariff'} rate, for expected losses of "
            f"{figure(rating['expected_losses'])} next period."
        )
    sizes = rating["exposures"] * rating["relativities"]
    structure = {name: np.fmax(rating[name], 0) for name in _NAMES}
    each = {"seen": rating["seen"], "exposure": np.where(sizes > 0, sizes, 1)}
    each |= {"capped_rate": rating["capped_rates"], "excess": rating["excess"]}
    median = {"seen": rating["seen"], "exposure": sizes}
    median = {name: np.median(x[rating["in_force"]]) for name, x in median.items()}
    pending = known.work(_contracts, structure, each, median, periods)

    def fetch() -> Answer:
        typical = pending()["median"]
        shares = solved(typical["base"], "Check the losses and exposures.")["weights"]
        first = np.where(sizes > 0, pending()["each"]["first"], 0)
        slopes = [(_NAMES[k], x["weights"][0], "fitted") for k, x in typical["slopes"].items()]
        totals = {
            "expected_losses": rating["expected_losses"],
            "loaded_premiums": rating["expected_losses"] * (1 + loading),
            "first_multi_period_premiums": first[rating["in_force"]].sum(),
            "weights": shares,
        }
        return Answer(
            totals | figures | drivers("the first share", shares[0], slopes),
            columns={"multi_period_premium": book.each(first)},
        )

    return fetch


def _contracts(structure: Figures, each: Figures, median: Figures, periods: int) -> Figures:
    fixed = median | {"periods": periods}
    return {
        "each": portfolio.credibility(**structure, **each, periods=periods),
        "median": portfolio.stress(portfolio.credibility, structure, {}, None, [*_NAMES], fixed),
    }
