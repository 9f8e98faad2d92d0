"""How long to keep today's premiums. Large claims are random; small ones are a steady cost."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import stopping
from ..distributions import Empirical, Exponential
from ._answer import Answer, Unanswered, chance, figure, plot, solve_with_drivers
from ._calibration import Inputs
from ._fits import require_claims

_LARGE_OVER_HORIZON = 20
_MOST_POINTS = 2048
_ASSUMED = (
    "capital",
    "premium_income",
    "horizon",
    "interest",
    "inflation",
    "insurer_risk_aversion",
)
_FITTED = {
    "rate": "frequency of large claims",
    "size": "size of large claims",
    "small": "small claims",
}


def _model(x: dict[str, Any]) -> stopping.Model:
    return stopping.Model(
        x["capital"],
        x["premium_income"] - x["small"],
        x["horizon"],
        Exponential(x["rate"]),
        Empirical(x["size"] * x["large"]),
        stopping.ExponentialUtility(x["insurer_risk_aversion"]),
        x["interest"],
        inflation=x["inflation"],
    )


def _worth(x: dict[str, Any]) -> tuple[stopping.Solution, Array]:
    """The solution, and the sure gain in capital that has the same utility."""
    best = stopping.solve(_model(x), tolerance=5e-3)
    return best, -jnp.log1p(-best.value) / x["insurer_risk_aversion"] - x["capital"]


def _split(paid: np.ndarray, losses: float, horizon: float) -> dict[str, Any]:
    """The largest claims, their rate, and the cost of the rest, for `losses` a period in all."""
    ordered, rate = np.sort(paid), losses / paid.mean()
    count = int(np.clip(paid.size * _LARGE_OVER_HORIZON / (rate * horizon), 1, paid.size))
    large = ordered[-count:]
    if count > _MOST_POINTS:  # the means of equal slices keep the cost of the claims
        edges = np.linspace(0, count, _MOST_POINTS + 1)
        totals = np.interp(edges, np.arange(count + 1), np.append(0, large.cumsum()))
        large = np.diff(totals) / np.diff(edges)
    small = rate * ordered[:-count].sum() / paid.size
    return {"large": large, "size": 1.0, "rate": rate * count / paid.size, "small": small}


def answer(known: Inputs) -> Answer:
    """The rule for stopping, its worth, and where it leads."""
    claims, assumed, losses = (
        require_claims(known.claims),
        known.assumptions,
        known.book.expected_losses,
    )
    paid = np.minimum(claims.amount, claims.limit) - claims.deductible
    if not paid.sum() > 0:
        raise Unanswered("No claim exceeds its own deductible.")
    x: dict[str, Any] = {name: assumed.get(name) for name in ("horizon", "interest", "inflation")}
    x["capital"] = assumed.get("capital", losses)
    x["premium_income"] = assumed.get("premium_income", (1 + assumed.get("loading")) * losses)
    x["insurer_risk_aversion"] = assumed.get("insurer_risk_aversion", 1 / (2 * x["capital"]))
    x |= _split(paid, losses, x["horizon"])
    split = {
        "large_claim_threshold": x["large"][0],
        "large_claim_rate": x["rate"],
        "small_claims": x["small"],
    }
    if x["premium_income"] <= x["small"]:
        text = (
            f"Re-price now: premiums of {figure(x['premium_income'])} do not even cover the small "
            f"claims of {figure(x['small'])} a period."
        )
        return Answer([text], split | {"wait": 0.0})

    best, gain, _, moves = solve_with_drivers(
        _worth,
        x,
        [*_FITTED, *_ASSUMED],
        "Shorten the horizon, or bring the capital nearer to the size of large claims.",
    )
    wait, ending = (
        float(best.wait(x["capital"], 0.0)),
        stopping.outcome(best.model, best, tolerance=0.02),
    )
    sentences = [
        f"With premiums of {figure(x['premium_income'])}, capital of {figure(x['capital'])} and "
        f"{figure(x['rate'])} claims a period from {figure(x['large'][0])} up,"
    ]
    if wait == 0:
        sentences.append("re-price now: going on is not worth its risk.")
    else:
        until = f"for {figure(wait)} periods" if wait < 0.999 * x["horizon"] else "to the horizon"
        sentences.append(
            f"keep the prices {until} unless such a claim comes, and review after each. "
            f"That is worth a sure {figure(gain)} more than stopping now."
        )
    if wait > 0 and ending.ok:
        sentences.append(
            f"The rule runs for {figure(ending.expected_time)} periods on average, and its chance "
            f"of ruin is {chance(ending.ruin_probability)}."
        )
    moves = moves if wait > 0 else {}
    return Answer(
        sentences,
        split
        | {
            "value": best.value,
            "error": best.error,
            "certainty_equivalent": x["capital"] + gain,
            "wait": wait,
            "expected_time": ending.expected_time,
            "ruin_probability": ending.ruin_probability,
        },
        "that worth",
        [(_FITTED.get(k, k), e, "fitted" if k in _FITTED else "assumed") for k, e in moves.items()],
        plots={"How long to wait after a large claim": plot("stopping_region", best)},
    )
