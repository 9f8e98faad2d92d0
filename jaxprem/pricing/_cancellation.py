"""When to cancel each policy, given what its record already says about its claim rate."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from .. import cancellation
from ..sweeps import sweep
from ._answer import (
    Answer,
    Unanswered,
    figure,
    percent,
    plot,
    solve_with_drivers,
    standard_error,
    with_error,
)
from ._calibration import Inputs
from ._fits import frequency_drivers

# Policies are solved in groups of like size. Each group costs a compilation, so there are few.
_STATES = (32, 256, 2048, 2**14, 2**17, 2**20)


def _model(periods: int, x: dict[str, Any]) -> cancellation.Model:
    """The contract of a policy that has had `claims` in the exposure `seen`."""
    shape, rate = x["frequency"].shape + x["claims"], x["frequency"].rate + x["seen"]
    weight = rate / x["exposure"]
    return cancellation.Model(
        periods, shape / weight, weight, x["cancel_cost"], x["loading"], x["mean_claim"]
    )


def _contract(periods: int, states: int, x: dict[str, Any]) -> tuple[cancellation.Solution, Array]:
    best = cancellation.solve(_model(periods, x), states)
    return best, best.value


def _gain_and_limits(periods: int, states: int, x: dict[str, Any]) -> tuple[Array, Array]:
    model = _model(periods, x)
    best = cancellation.solve(model, states)
    return best.value - model.loading * model.prior_rate * model.mean_claim * periods, best.limits


def _states(periods: int, x: dict[str, Any]) -> Array:
    return cancellation.states_needed(_model(periods, x))


def answer(known: Inputs) -> Answer:
    """The limits of every policy, and those of a new policy of average size."""
    book, frequency, assumed = known.book, known.frequency, known.assumptions
    periods, active = int(assumed.get("horizon")), book.latest_exposure > 0
    count = book.policies.count
    assert count is not None  # or there would be no frequency
    counted = book.usable & ~np.isnan(count)
    mean_claim = book.policies.loss[counted].sum() / max(count[counted].sum(), 1)
    if not mean_claim > 0:
        raise Unanswered("It needs rows that have both claim counts and losses.")
    new = {
        "frequency": frequency.fit.distribution,
        "claims": 0.0,
        "seen": 0.0,
        "exposure": book.average_exposure,
        "cancel_cost": assumed.get("cancel_cost"),
        "loading": assumed.get("loading"),
        "mean_claim": mean_claim,
    }
    each = {
        "claims": frequency.claims,
        "seen": frequency.exposure,
        "exposure": book.latest_exposure,
    }
    gain, limits = np.full(active.size, np.nan), np.full((active.size, periods - 1), np.nan)
    gain[active], limits[active] = _solve_all(periods, new, {k: x[active] for k, x in each.items()})

    model = _model(periods, new)
    states = next((n for n in _STATES if n >= cancellation.states_needed(model)), _STATES[-1])
    names = ["frequency.shape", "frequency.rate", "cancel_cost", "loading", "mean_claim"]
    best, _, slopes, moves = solve_with_drivers(
        eqx.Partial(_contract, periods, states), new, names, "Shorten the horizon."
    )
    stderr = standard_error([([slopes[name] for name in names[:2]], frequency.fit.covariance)])
    total, unsolved = np.nansum(gain[book.in_force]), np.count_nonzero(np.isnan(gain[active]))
    counts = ", ".join(f"{n:,}" for n in best.limits.tolist())
    if best.limits.max() < 0:
        rule = "at the first chance, whatever its claims"
    else:
        rule = f"once its claims so far exceed {counts} at the ends of periods 1 to {periods - 1}"
    advice = f"On a {periods}-period contract, cancel a new policy of average size {rule}."
    if not frequency.fit.overdispersed and best.limits.min() >= 0:
        advice = "Policies do not differ in claim rate, so claims tell nothing new: never cancel."
    sentences = [
        advice,
        f"An average policy then earns {with_error(best.value, stderr)}, an effective loading of "
        f"{percent(best.effective_loading)}.",
        f"With its own limits for each policy, the book gains {figure(max(total, 0))} over never "
        "cancelling.",
    ]
    return Answer(
        sentences,
        {
            "limits": best.limits,
            "value": best.value,
            "value_stderr": stderr,
            "effective_loading": best.effective_loading,
            "expected_lifetime": best.expected_lifetime,
            "mean_claim": mean_claim,
            "book_gain_over_never": total,
        },
        "those earnings",
        [
            *frequency_drivers(moves),
            ("claim size", moves["mean_claim"], "fitted"),
            *((name, moves[name], "assumed") for name in ("loading", "cancel_cost")),
        ],
        [f"{unsolved:,} policies have too many claims for cancellation limits."] * bool(unsolved),
        {f"cancel_limit_{t + 1}": limits[:, t] for t in range(periods - 1)},
        {"Limits of a new policy of average size": plot("cancellation_limits", best)},
    )


def _solve_all(
    periods: int, common: dict[str, Any], each: dict[str, np.ndarray]
) -> tuple[Any, Any]:
    """Each policy's gain over never cancelling, and its limits; NaN if it is too large."""
    needed = sweep(eqx.Partial(_states, periods), common, each, grid=False, progress=False)
    group = np.searchsorted(_STATES, needed.values)
    gain, limits = np.full(group.size, np.nan), np.full((group.size, periods - 1), np.nan)
    for index in np.unique(group[group < len(_STATES)]):
        members = np.flatnonzero(group == index)
        own = {name: x[members] for name, x in each.items()}
        contract = eqx.Partial(_gain_and_limits, periods, _STATES[index])
        solved = sweep(
            contract, common, own, grid=False, chunk=max(2**17 // _STATES[index], 1), progress=False
        )
        gain[members] = solved.values[0]
        limits[members] = np.where(solved.ok[:, None], solved.values[1], np.nan)
    return gain, limits
