"""The premium for a deductible, offered to a market of customers like the book's own."""

import math
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .. import deductible, ruin
from ..distributions import Constant, Gamma
from ..numerics import Status, fields
from ._answer import (
    Answer,
    Unanswered,
    chance,
    figure,
    plot,
    solve_with_drivers,
    standard_error,
    with_error,
)
from ._calibration import Inputs
from ._fits import Severity, frequency_drivers

_DEFAULT_MARKUP = 0.5
_ASSUMED = (
    "market_size",
    "fixed_cost",
    "interest",
    "risk_aversion",
    "deductible",
    "limit",
    "handling_cost",
)


def _model(alike: bool, x: dict[str, Any]) -> deductible.Model:
    """A market of policies of average exposure. If they are `alike`, all have the mean rate."""
    shape, rate = x["frequency"].shape, x["frequency"].rate / x["exposure"]
    if x["thresholds"] is not None:  # the counts miss the losses below each claim's own deductible
        rate /= (1 / x["severity"].sf(x["thresholds"])).mean()
    return deductible.Model(
        x["market_size"],
        x["fixed_cost"],
        x["interest"],
        x["severity"],
        Constant(shape / rate) if alike else Gamma(shape, rate),
        Constant(x["risk_aversion"]),
        x["deductible"],
        x["limit"],
        x["handling_cost"],
    )


def _premium(alike: bool, x: dict[str, Any]) -> tuple[deductible.Solution, Array]:
    best = deductible.solve(_model(alike, x))
    return best, best.premium


def _inputs(known: Inputs) -> tuple[dict[str, Any], float]:
    """The model's inputs, and the mean payment for a loss."""
    book, assumed = known.book, known.assumptions
    frequency, severity = known.frequency, known.severity
    amount, law = severity.claims.amount, severity.distribution
    top = min(severity.limit, amount.max())
    retained = assumed.get("deductible", np.median(amount) if np.median(amount) < top else 0)
    first, second = map(float, _moments(law, np.float64(retained), np.float64(severity.limit)))
    if not first > 0:
        raise Unanswered(
            f"No claim is paid between the deductible of {figure(retained)} and the limit."
        )
    interest = assumed.get("interest")
    return {
        "frequency": frequency.fit.distribution,
        "severity": law,
        "thresholds": severity.thresholds,
        "exposure": book.average_exposure,
        "market_size": assumed.get("market_size", 10 * book.in_force.sum()),
        "fixed_cost": assumed.get("fixed_cost", 0.05 * book.expected_losses),
        "interest": interest,
        "risk_aversion": assumed.get(
            "risk_aversion", 2 * _DEFAULT_MARKUP * first / (interest * second)
        ),
        "deductible": retained,
        "limit": severity.limit,
        "handling_cost": assumed.get("handling_cost", 0.02 * amount.mean()),
    }, first


@eqx.filter_jit
def _moments(law: Any, lower: ArrayLike, upper: ArrayLike) -> list[Array]:
    return [law.excess_moment(order, lower, upper) for order in (1, 2)]


def answer(known: Inputs) -> Answer:
    """The safest and the most profitable premium, the best deductible, and the risk of ruin."""
    x, paid = _inputs(known)
    fit, severity = known.frequency.fit, known.severity
    alike = not fit.overdispersed
    fitted = {
        part: [f"{part}.{name}" for name in fields(x[part])] for part in ("frequency", "severity")
    }
    best, _, slopes, moves = solve_with_drivers(
        eqx.Partial(_premium, alike),
        x,
        [*fitted["frequency"], *fitted["severity"], *_ASSUMED],
        "Change the deductible, the limit or risk_aversion.",
    )
    model = _model(alike, x)
    covariances = {"frequency": fit.covariance} | (
        {"severity": severity.chosen.fit.covariance} if severity.chosen else {}
    )
    stderr = standard_error(
        (map(slopes.get, fitted[part]), matrix) for part, matrix in covariances.items()
    )

    names = ("premium", "drift_premium", "customers", "claim_frequency", "drift", "ruin_certain")
    result = Answer(
        [],
        {"deductible": x["deductible"], "premium_stderr": stderr}
        | {name: getattr(best, name) for name in names},
        "the premium",
        [
            *frequency_drivers(moves),
            *_severity_drivers(severity, slopes, moves, float(best.premium)),
            *((name, moves[name], "assumed") for name in _ASSUMED),
        ],
    )
    offer = f"For a policy of average size with a deductible of {figure(x['deductible'])}"
    if best.ruin_certain:
        result.sentences.append(
            f"{offer}, don't sell: no premium covers the fixed costs. The least bad, "
            f"{with_error(best.premium, stderr)}, loses {figure(-best.drift)} a period."
        )
    else:
        buyers = "" if alike else ", the riskiest ones"
        result.figures["expected_claims"] = cost = float(best.claim_frequency) * paid
        result.sentences.append(
            f"{offer}, the safest premium is {with_error(best.premium, stderr)}. "
            f"{figure(best.customers)} of {figure(x['market_size'])} customers buy{buyers}, with "
            f"expected claims of {figure(cost)} each, for a profit of {figure(best.drift)}."
        )
        _frontier(model, result)
        _ruin(known, model, best, result)
    _best_deductible(model, result)
    return result


def _severity_drivers(
    severity: Severity, slopes: dict[str, float], moves: dict[str, float], premium: float
) -> list[tuple[str, float, str]]:
    """Each family has one field that scales every claim. The others shape the tail."""
    drivers = []
    for name in fields(severity.distribution):
        move = moves[f"severity.{name}"]
        scaling = {
            "scale": move,
            "values": move,
            "rate": -move,
            "mu": slopes[f"severity.{name}"] / premium,
        }
        label = "claim size" if name in scaling else f"{severity.chosen.family} {name} of claims"
        drivers.append((label, scaling.get(name, move), "fitted"))
    return drivers


def _frontier(model: deductible.Model, result: Answer) -> None:
    frontier = deductible.frontier(model)
    if not frontier.ok:
        result.warnings.append(
            "The frontier between the safest and the most profitable premium was not found."
        )
        return
    columns = {
        name: np.asarray(getattr(frontier, name))
        for name in ("premium", "customers", "drift", "ruin_ratio")
    }
    result.figures["frontier"] = columns
    if columns["premium"][0] < columns["premium"][-1] * (1 - 1e-6):
        result.sentences.append(
            f"The most profitable is {figure(columns['premium'][0])}: "
            f"{figure(columns['customers'][0])} customers, {figure(columns['drift'][0])}."
        )
        result.plots["From the most profitable premium to the safest"] = plot(
            "deductible_frontier", frontier
        )


def _ruin(known: Inputs, model: deductible.Model, best: Any, result: Answer) -> None:
    capital = known.assumptions.get("capital", known.book.expected_losses)
    level = known.assumptions.get("ruin_probability")
    income = best.customers * best.premium - model.liability
    process = model.severity, best.customers * best.claim_frequency, income
    terms: dict[str, Any] = {
        "deductible": model.deductible,
        "limit": model.limit,
        "handling_cost": model.handling_cost,
    }
    exact, needed = (
        ruin.probability(*process, capital, **terms),
        ruin.capital(*process, level, **terms),
    )
    diffusion = math.exp(-2 * capital * float(best.ruin_ratio))
    result.figures |= {
        "ruin_probability": exact.probability,
        "ruin_probability_error": exact.error,
        "diffusion_ruin_probability": diffusion,
        "required_capital": needed.capital,
    }
    if exact.ok:
        result.sentences.append(
            f"At the safest, the chance of ever losing the capital of {figure(capital)} is "
            f"{chance(exact.probability)} (the diffusion says {chance(diffusion)})."
        )
    if needed.ok:
        result.sentences.append(
            f"Surviving for good with {100 * (1 - level):.6g}% takes {figure(needed.capital)}."
        )
    for name, part in (("exact ruin probability", exact), ("required capital", needed)):
        if not part.ok:
            result.warnings.append(
                f"The {name} is left out: its status is {Status(int(part.status)).name}."
            )


def _best_deductible(model: deductible.Model, result: Answer) -> None:
    contract = deductible.best_contract(model)
    result.figures |= {
        "best_deductible": contract.deductible,
        "best_deductible_premium": contract.premium,
    }
    if not contract.ok:
        result.warnings.append(
            f"No best deductible was found: {Status(int(contract.status)).name}."
        )
    elif contract.ruin_certain:
        result.sentences.append("No other deductible makes a profit either.")
    else:
        result.sentences.append(
            f"The safest deductible is {figure(contract.deductible)}, at a premium of "
            f"{figure(contract.premium)}."
        )
