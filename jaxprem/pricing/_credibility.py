"""Each policy's premium, for one period and as the first of a multi-period stream."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import credibility
from ..sweeps import sweep
from ._answer import Answer, Unanswered, figure, percent, plot, solve_with_drivers
from ._calibration import Inputs

_NAMES = {
    "mean": "mean loss",
    "between": "variance between policies",
    "within": "variance within a policy",
}


def _model(periods: int, x: dict[str, Any]) -> credibility.Model:
    """A policy's history counts only through its total exposure, so one period stands for it."""
    exposures = jnp.append(x["seen"], jnp.full(periods, x["exposure"]))
    return credibility.Model(x["mean"], x["between"], x["within"], periods, 1, exposures)


def _stream(periods: int, x: dict[str, Any]) -> tuple[credibility.Solution, Array]:
    best = credibility.solve(_model(periods, x))
    return best, best.weights[0]


def _first_weight(periods: int, x: dict[str, Any]) -> Array:
    return _stream(periods, x)[1]


def answer(known: Inputs) -> Answer:
    """The premiums of the book, and the stream of a policy of median size."""
    book, rating = known.book, known.book.rating
    periods, loading = int(known.assumptions.get("horizon")), known.assumptions.get("loading")
    if np.isnan(rating.within) or rating.mean <= 0:
        raise Unanswered(
            "It needs two policies, and two periods of one of them. Every policy gets the flat "
            f"rate, for expected losses of {figure(book.expected_losses)} next period."
        )
    active = book.latest_exposure > 0
    typical = {
        "mean": rating.mean,
        "between": rating.between,
        "within": rating.within,
        "seen": float(np.median(rating.seen[book.in_force])),
        "exposure": float(np.median(book.latest_exposure[book.in_force])),
    }
    best, weight, _, moves = solve_with_drivers(
        eqx.Partial(_stream, periods), typical, list(_NAMES), "Check the losses and exposures."
    )
    each = {"seen": rating.seen[active], "exposure": book.latest_exposure[active]}
    first_weight = eqx.Partial(_first_weight, periods)
    weights = sweep(first_weight, typical, each, grid=False, progress=False).values

    # The stream spreads the capped losses; the excess is charged evenly.
    first = book.latest_exposure.copy()
    first[active] *= np.maximum(weights * periods * rating.capped_rate[active] + rating.excess, 0)
    total = first[book.in_force].sum()
    factors = rating.credibility[book.in_force]
    return Answer(
        [
            f"Expect losses of {figure(book.expected_losses)} next period, or premiums of "
            f"{figure(book.expected_losses * (1 + loading))} with a {percent(loading)} loading.",
            f"The median policy's own record gets a weight of {percent(np.median(factors))}, and "
            f"the most credible one's {percent(factors.max())}.",
            f"On a {periods}-period contract the median policy pays {percent(weight)} of its "
            f"expected {'capped ' if rating.capped_rows else ''}losses first; the book's first "
            f"premiums come to {figure(total)} before loading.",
        ],
        {
            "expected_losses": book.expected_losses,
            "loaded_premiums": book.expected_losses * (1 + loading),
            "first_multi_period_premiums": total,
            "median_credibility": np.median(factors),
            "weights": best.weights,
        },
        "the first share",
        [(_NAMES[name], e, "fitted") for name, e in moves.items()],
        columns={"multi_period_premium": first},
        plots={"Premium weights of the median policy": plot("credibility_weights", best)},
    )
