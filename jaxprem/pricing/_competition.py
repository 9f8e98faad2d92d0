"""The book's price against the market, over the horizon."""

from typing import Any

import numpy as np
from jax import Array

from .. import competition
from ._answer import Answer, figure, percent, plot, solve_with_drivers
from ._calibration import Inputs

_DEFAULT_LAPSE_RATE = 0.2


def _model(x: dict[str, Any]) -> competition.Model:
    """The book is one unit of exposure, whose claims cost `losses` a period."""
    return competition.Model(
        competition.LinearDemand(x["demand_slope"], x["demand_cutoff"]),
        x["loss_ratio"],
        x["lapse_rate"],
        x["dividend_rate"],
        x["horizon"],
        competition.LogNormalMarket(x["losses"] / x["loss_ratio"], x["market_drift"]),
        x["min_relative_premium"],
    )


def _strategy(x: dict[str, Any]) -> tuple[competition.Solution, Array]:
    best = competition.solve(_model(x))
    return best, best.relative_premium[0]


def answer(known: Inputs) -> Answer:
    """The best relative premium, taking the book's own premiums as the market's."""
    book, assumed = known.book, known.assumptions
    ratio, lapses = book.loss_ratio(), book.lapse_rate()
    x = {
        "loss_ratio": assumed.get(
            "loss_ratio", ratio or 1 / (1 + assumed.get("loading")), bool(ratio)
        ),
        "lapse_rate": assumed.get("lapse_rate", lapses or _DEFAULT_LAPSE_RATE, bool(lapses)),
    }
    for name in (
        "demand_cutoff",
        "dividend_rate",
        "market_drift",
        "min_relative_premium",
        "horizon",
    ):
        x[name] = assumed.get(name)
    x["demand_slope"] = assumed.get("demand_slope", x["lapse_rate"] / (x["demand_cutoff"] - 1))
    names, x["losses"] = list(x), book.expected_losses
    best, _, _, moves = solve_with_drivers(
        _strategy, x, names, "Shorten the horizon, or raise min_relative_premium."
    )

    prices, size = best.relative_premium.tolist(), np.asarray(best.exposure)[-1]
    setting = (
        f"With claims at {percent(x['loss_ratio'])} of the market's premium "
        f"({assumed.source('loss_ratio')}) and lapses at {percent(x['lapse_rate'])} "
        f"({assumed.source('lapse_rate')}),"
    )
    if min(prices) >= x["demand_cutoff"] * (1 - 1e-9):
        most = percent(x["demand_cutoff"])
        advice = f"don't sell: nobody pays more than {most} of it. Let the book run off."
    else:
        advice = (
            f"charge new business {percent(prices[0])} of the market's premium now and "
            f"{percent(prices[-1])} after {x['horizon']:g} periods."
        )
    sentences = [
        f"{setting} {advice}",
        f"The book {'grows' if size > 1 else 'shrinks'} to {percent(size)} of its size, and wealth "
        f"changes by {figure(best.value)}.",
    ]
    if x["loss_ratio"] > 1:
        sentences.append("Existing policies keep their loss-making rate until they lapse.")
    if best.loss_leading:
        sentences.append("The early prices are below cost, to win policies.")
    return Answer(
        sentences,
        {
            "relative_premium": prices[0],
            "final_relative_premium": prices[-1],
            "final_size": size,
            "value": best.value,
            "withdrawal": best.withdrawal,
            "growth": best.growth,
            "loss_leading": best.loss_leading,
        },
        "today's price",
        [(name, e, assumed.source(name)) for name, e in moves.items()],
        plots={"Price relative to the market": plot("competition_premium", best)},
    )
