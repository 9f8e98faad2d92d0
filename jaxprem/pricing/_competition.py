"""The book's price against the market, over the horizon."""

from collections.abc import Callable

import numpy as np

from .. import portfolio
from ._answer import Answer, Swept, dependence, drivers, ranges, solved, today
from ._assumptions import points
from ._demand import price_bounds
from ._indication import Known
from ._work import Figures

ADVICE = {1: "raise", 0: "hold", -1: "cut"}
_LAPSE_RATE, _ELASTICITY = 0.2, -2
_NUDGED = "loss_ratio", "elasticity", "term", "horizon", "expense_ratio", "max_cut", "max_rise"


def ask(known: Known) -> Callable[[], Answer]:
    """The best price, as a multiple of today's, which is taken to be the market's."""
    assumed, losses = known.assumed, known.losses
    x = {name: assumed.get(name) for name in ("horizon", "dividend_rate", "market_drift")}
    x["expense_ratio"] = assumed.get("expense_ratio")
    x["loss_ratio"] = assumed.get("loss_ratio", losses / known.income, known.priced)
    demand, warnings = demand_of(known)
    x |= demand | price_bounds(known.demand(), assumed)
    floor = assumed.get("min_relative_premium")
    x["max_cut"], x["max_rise"] = min(x["max_cut"], 1 - floor), max(x["max_rise"], floor - 1)
    swept = _sweeps(known, x)
    variants = {
        "today": {"max_cut": 0.0, "max_rise": 0.0},
        "indicated": {"loss_ratio": losses / known.indicated},
    }
    arguments = portfolio.competition, x, ranges(swept), variants, _NUDGED, {"losses": losses}
    pending = known.work(portfolio.stress, *arguments)

    def fetch() -> Answer:
        stress = pending()
        best = solved(stress["base"], "Shorten the horizon, or lower max_price_change.")
        price, held = best["prices"][0], stress["variants"]["today"]
        bound = None
        if not 1 - x["max_cut"] + 1e-9 < price < 1 + x["max_rise"] - 1e-9:
            bound = "min_relative_premium" if price <= floor + 1e-9 else "max_price_change"
        names = {k: "max_price_change" if k.startswith("max_") else k for k in _NUDGED}

        def driven(found: Figures) -> float:  # a price at its bound moves with nothing else
            return found["value"] if bound else found["prices"][0]

        slopes = [(x, driven(stress["slopes"][k]), assumed.source(x)) for k, x in names.items()]
        figures = {
            "today": today(held) | {"value": held["value"], "final_size": held["size"]},
            "relative_premium": price,
            "final_relative_premium": best["prices"][-1],
            "final_size": best["size"],
            "bound": bound,
            "covers_costs": price * (1 - x["expense_ratio"]) >= x["loss_ratio"],
            **{name: best[name] for name in ("value", "withdrawal", "growth", "loss_leading")},
            "at_indicated": {"relative_premium": stress["variants"]["indicated"]["prices"][0]},
            **dependence(stress, x, swept, ADVICE, lambda found: found["prices"][:, 0] - 1),
            **drivers("the wealth made" if bound else "today's price", driven(best), slopes),
        }
        return Answer(figures, warnings)

    return fetch


def demand_of(known: Known) -> tuple[dict[str, float], list[str]]:
    """The term, elasticity and growth. The paper's own inputs set any that is not given."""
    assumed, given, fit = known.assumed, known.assumed.given, known.demand()
    lapses = known.book.lapse_rate()
    lapse_rate = assumed.get("lapse_rate", lapses or _LAPSE_RATE, bool(lapses))
    term = assumed.get("term", 1 / lapse_rate if "lapse_rate" in given else 1)
    growth = max(float(known.position["history"]["growth"]), -0.99 / term)
    fitted = fit["status"] == "OK"
    elasticity = fit["elasticity"] if fitted else _ELASTICITY
    if "demand_cutoff" in given:
        elasticity, fitted = -1 / (assumed.get("demand_cutoff") - 1), False
    elif "demand_slope" in given:
        elasticity, fitted = -assumed.get("demand_slope") / (1 / term + growth), False
    elasticity = -abs(assumed.get("elasticity", elasticity, fitted))
    if "demand_slope" in given:
        growth = -assumed.get("demand_slope") / elasticity - 1 / term
    growth = assumed.get("growth", growth, "demand_slope" not in given)
    warnings = assumed.derive("demand_cutoff", 1 - 1 / elasticity)
    warnings += assumed.derive("demand_slope", -elasticity * max(1 / term + growth, 0.01 / term))
    return {"term": term, "elasticity": elasticity, "growth": growth}, warnings


def _sweeps(known: Known, x: dict[str, float]) -> dict[str, Swept]:
    span, fit = known.assumed.span, known.demand()
    responses = np.array([0.1, 8])
    if fit["status"] == "OK":
        responses = -fit["elasticity"] * (1 + np.array([-2, 2]) * fit["stderr"] / fit["slope"])
    ratios = points(min(0.6, x["loss_ratio"]), max(1.1, x["loss_ratio"]))
    return {
        "elasticity": Swept("elasticity", -span("elasticity", *responses)),
        "term": Swept("term", span("term", 0.5, 3)),
        "horizon": Swept("horizon", span("horizon", 2, 10)),
        "dividend_rate": Swept("dividend_rate", span("dividend_rate", 0, 0.15)),
        "market_drift": Swept("market_drift", span("market_drift", -0.05, 0.05)),
        "expense_ratio": known.expenses(),
        "loss_ratio": Swept("loss_ratio", ratios, assumed=not known.priced),
    }
