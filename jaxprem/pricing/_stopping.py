"""How long to keep today's premiums."""

from collections.abc import Callable

import numpy as np

from .. import portfolio
from ..numerics import Status
from ._answer import Answer, Swept, Unanswered, dependence, drivers, ranges, solved, today
from ._assumptions import points
from ._indication import Known
from ._sizes import require_claims
from ._work import Pending, padded

_ADVICE = {0: "re-price", 1: "keep"}
_CELLS = 128, 256, 1024
_NAMES = {"income": "premium_income", "risk_aversion": "insurer_risk_aversion"}
_NUDGED = "income", "losses", "capital", "risk_aversion", "horizon"
_REMEDY = "Shorten the horizon, or bring the capital nearer to the size of large claims."


def ask(known: Known) -> Callable[[], Answer]:
    """The rule for stopping, its worth, and where it leads."""
    assumed, losses, claims = known.assumed, known.losses, require_claims(known.claims)
    paid = np.minimum(claims.amount, claims.limit) - claims.deductible
    if not paid.sum() > 0:
        raise Unanswered("No claim exceeds its own deductible.")
    names = "horizon", "interest", "inflation", "fixed_cost", "expense_ratio"
    x = {name: assumed.get(name) for name in names} | {"losses": losses}
    x["capital"] = assumed.get("capital", losses)
    x["income"] = assumed.get("premium_income", known.income, known.priced)
    x["risk_aversion"] = assumed.get("insurer_risk_aversion", 1 / (2 * x["capital"]))
    incomes = points(min(0.8 * losses, x["income"]), max(1.4 * losses, x["income"]))
    aversions = assumed.span("insurer_risk_aversion", 0.1 / x["capital"], 4 / x["capital"])
    swept = {
        "income": Swept("premium_income", incomes, assumed=not known.priced),
        "capital": Swept("capital", assumed.span("capital", losses / 2, 4 * losses)),
        "risk_aversion": Swept("insurer_risk_aversion", aversions),
        "inflation": Swept("inflation", assumed.span("inflation", 0, 0.1)),
        "interest": Swept("interest", assumed.span("interest", 0, 0.06)),
        "horizon": Swept("horizon", assumed.span("horizon", 2, 10)),
        "expense_ratio": known.expenses(),
    }
    ordered, variants = np.sort(padded(paid, 0)), {"indicated": {"income": known.indicated}}

    def run(cells: int) -> Pending:
        arguments = x, ranges(swept), variants, _NUDGED, {"claims": ordered, "cells": cells}
        return known.work(portfolio.stress, portfolio.stopping, *arguments)

    coarse = run(_CELLS[0])

    def fetch() -> Answer:
        cells, stress = _CELLS[0], coarse()
        for finer in _CELLS[1:]:
            if stress["base"]["status"] == Status.TOO_SMALL:
                cells, stress = finer, run(finer)()
        best, indicated = solved(stress["base"], _REMEDY), stress["variants"]["indicated"]
        ending = {"wait": 0.0, "expected_time": 0.0, "ruin_probability": 0.0}
        if best["advice"]:
            ending = known.work(portfolio.ending, cells, claims=ordered, **x)()
        slopes = [("expected losses", stress["slopes"]["losses"]["gain"], "fitted")]
        for key in (key for key in _NUDGED if key != "losses"):
            name = _NAMES.get(key, key)
            slopes.append((name, stress["slopes"][key]["gain"], assumed.source(name)))
        return Answer(
            {
                "today": today(best),
                "large_claim_threshold": best["threshold"],
                "large_claim_rate": best["rate"],
                "small_claims": best["small"],
                **{name: best[name] for name in ("value", "error", "gain")},
                "certainty_equivalent": x["capital"] + best["gain"],
                **{name: ending[name] for name in ("wait", "expected_time", "ruin_probability")},
                "at_indicated": {
                    "advice": _ADVICE.get(int(indicated["advice"])),
                    "gain": indicated["gain"],
                },
                **dependence(stress, x, swept, _ADVICE, lambda found: found["gain"]),
                **drivers("that worth", best["gain"], slopes),
            }
        )

    return fetch
