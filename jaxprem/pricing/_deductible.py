"""The premium of an average policy, for customers who know what the rating does not."""

import math
from collections.abc import Callable

import numpy as np

from .. import portfolio
from ..numerics import Status
from ._answer import Answer, Swept, Unanswered, dependence, drivers, ranges, solved, today
from ._assumptions import points
from ._competition import ADVICE, demand_of
from ._demand import price_bounds
from ._indication import Known
from ._numbers import figure
from ._work import Figures, Pending

_MARKUPS = 1.1, 3  # multiples of her expected claims, or of the price for them
_FRONTIER = 33
_REMEDY = "Change the deductible or the limit, or raise risk_aversion."
_DRIVERS = {
    "income": ("premium income", "fitted"),
    "losses": ("expected losses", "fitted"),
    "hidden_shape": ("likeness of customers", "fitted"),
    "markup": ("risk_aversion", "assumed"),
    "deductible": ("deductible", "assumed"),
    "max_rise": ("max_price_change", "assumed"),
}


def ask(known: Known) -> Callable[[], Answer]:
    """The safest and the most profitable premium, the best deductible, and the risk of ruin."""
    x, assumed, law = _inputs(known), known.assumed, known.sizes().distribution
    dear, amount = max(1, x["income"] / x["losses"]), known.sizes().claims.amount
    highest = min(max(np.median(amount), x["deductible"]), (x["deductible"] + x["limit"]) / 2)
    fixed_costs = assumed.span("fixed_cost", 0, 0.2 * x["losses"])
    swept = {
        "markup": Swept("risk_aversion", points(*(dear * k - 1 for k in _MARKUPS))),
        "expense_ratio": known.expenses(),
        "fixed_cost": Swept("fixed_cost", fixed_costs),
        "handling_cost": Swept(
            "handling_cost", assumed.span("handling_cost", 0, amount.mean() / 10)
        ),
        "deductible": Swept("deductible", points(x["current_deductible"], highest), assumed=False),
    }
    x["markup"] = swept["markup"].points[-1]

    def run() -> Pending:
        # At the indicated premium, the mark-up is that which keeps the market's elasticity.
        markup = max((1 + x["markup"]) * known.indicated / x["income"] - 1, _MARKUPS[0] - 1)
        variants = {"indicated": {"income": known.indicated, "markup": markup}}
        arguments = x, ranges(swept), variants, tuple(_DRIVERS), {"severity": law}
        return known.work(portfolio.stress, portfolio.deductible, *arguments)

    first = run()

    def fetch() -> Answer:
        # Of the mark-ups swept, take that at which the market has the book's elasticity.
        responses = -first()["sweeps"]["markup"]["elasticity"][::-1]
        wanted, known_at = -demand_of(known)[0]["elasticity"], np.isfinite(responses)
        if known_at.any():
            markups = swept["markup"].points[::-1][known_at]
            x["markup"] = np.interp(wanted**0.5, np.abs(responses[known_at]) ** 0.5, markups)
        stress = run()()
        # The model takes these two as multiples of the values that describe the book.
        for name, key in (("risk_aversion", "markup"), ("market_size", "market_scale")):
            usual = float(solved(stress["base"], _REMEDY)[name])
            if not math.isclose(wanted := assumed.get(name, usual), usual):
                x[key] *= wanted / usual
                stress = run()()
        best = solved(stress["base"], _REMEDY)
        swept["markup"] = swept["markup"]._replace(scale=best["risk_aversion"] / x["markup"])
        result = Answer(_figures(known, x, stress, swept))
        _ruin(known, x, best["safest"], result)
        return result

    return fetch


def _inputs(known: Known) -> dict[str, float]:
    assumed, losses, counts, sizes = known.assumed, known.losses, known.counts, known.sizes()
    current = float(np.median(sizes.claims.deductible))
    x = {
        "income": known.income,
        "losses": losses,
        "policies": float(known.book.in_force.sum()),
        "hidden_shape": float(counts["hidden_shape"]),
        "deductible": assumed.get("deductible", current),
        "current_deductible": current,
        "limit": sizes.limit,
        "market_scale": 1.0,
        "handling_cost": assumed.get("handling_cost", 0.02 * sizes.claims.amount.mean()),
        **{name: assumed.get(name) for name in ("fixed_cost", "expense_ratio", "interest")},
        **price_bounds(known.demand(), assumed),
    }
    top = sizes.limit if sizes.chosen else min(sizes.limit, sizes.claims.amount.max())
    if (retained := max(x["deductible"], current)) >= top:
        raise Unanswered(
            f"No claim is paid between the deductible of {figure(retained)} and the limit."
        )
    return x


def _figures(
    known: Known, x: dict[str, float], stress: Figures, swept: dict[str, Swept]
) -> Figures:
    best, slopes = stress["base"], stress["slopes"]
    safest, profitable, curve = best["safest"], best["profitable"], best["curve"]
    premiums = np.linspace(profitable["premium"], safest["premium"], _FRONTIER)
    counts = known.counts
    errors = {
        "losses": known.position["history"]["uncertainty"],
        "hidden_shape": np.sqrt(counts["covariance"][0, 0]) / counts["shape"],
    }

    def bound(point: Figures) -> str | None:
        binds = np.isclose(point["premium"], curve["premium"][[0, -1]]).any()
        return "max_price_change" if binds else None

    moves = [(n, slopes[k]["profitable"]["premium"], s) for k, (n, s) in _DRIVERS.items()]
    indicated = stress["variants"]["indicated"]
    return {
        "today": today(best)
        | {
            "premium": best["today"],
            "drift": np.interp(best["today"], curve["premium"], curve["drift"]),
        },
        "deductible": x["deductible"],
        "current_deductible": x["current_deductible"],
        "markup": x["markup"],
        **{name: safest[name] for name in ("premium", "customers", "claim_frequency", "drift")},
        "premium_stderr": math.hypot(
            *(slopes[k]["safest"]["premium"] * e for k, e in errors.items())
        ),
        "ruin_certain": profitable["drift"] <= 0,
        "expected_claims": safest["claim_frequency"] * best["payment"],
        "drift_premium": profitable["premium"],
        "bound": bound(profitable),
        "safest_bound": bound(safest),
        "frontier": {
            name: np.interp(premiums, curve["premium"], curve[name])
            for name in ("premium", "customers", "drift", "ruin_ratio")
        },
        **_best_deductible(stress["sweeps"]["deductible"], swept["deductible"].points, x),
        "at_indicated": {
            "premium": indicated["today"],
            "drift_premium": indicated["profitable"]["premium"],
        },
        **dependence(
            stress, x, swept, ADVICE, lambda y: y["profitable"]["premium"] / y["today"] - 1
        ),
        **drivers("the most profitable premium", profitable["premium"], moves),
    }


def _best_deductible(offers: Figures, deductibles: np.ndarray, x: dict[str, float]) -> Figures:
    """The safest of the deductibles whose credit is within the cut allowed."""
    credits, safest = 1 - offers["today"] * x["policies"] / x["income"], offers["safest"]
    allowed = credits <= x["max_cut"] + 1e-9
    heights = safest["ruin_ratio" if (safest["drift"][allowed] > 0).any() else "drift"]
    best = np.where(allowed, heights, -np.inf).argmax()
    return {
        "best_deductible": deductibles[best],
        "best_deductible_premium": safest["premium"][best],
        "credits": {"deductible": deductibles, "credit": credits},
    }


def _ruin(known: Known, x: dict[str, float], safest: Figures, result: Answer) -> None:
    capital = known.assumed.get("capital", known.losses)
    level = known.assumed.get("ruin_probability")
    found = {"probability": 1.0, "error": 0.0, "capital": math.inf, "status": Status.OK}
    if safest["drift"] > 0:
        income = (
            safest["customers"] * safest["premium"] * (1 - x["expense_ratio"]) - x["fixed_cost"]
        )
        process = (
            known.sizes().distribution,
            safest["customers"] * safest["claim_frequency"],
            income,
        )
        terms = {name: x[name] for name in ("deductible", "limit", "handling_cost")}
        for nodes in (1024, 4096):
            found = known.work(portfolio.safety, *process, capital, level, nodes=nodes, **terms)()
            if found["status"] != Status.TOO_SMALL:
                break
    if found["status"] != Status.OK:
        name = Status(int(found["status"])).name
        result.warnings.append(f"Part of the exact risk of ruin is left out: its status is {name}.")
    result.figures |= {
        "ruin_probability": found["probability"],
        "ruin_probability_error": found["error"],
        "diffusion_ruin_probability": math.exp(-2 * capital * max(safest["ruin_ratio"], 0)),
        "required_capital": found["capital"],
    }
