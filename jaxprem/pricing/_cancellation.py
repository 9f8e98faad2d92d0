"""When to cancel each policy, given its own prior and the premium that it pays."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import portfolio
from ..numerics import Status
from ._answer import Answer, Swept, Unanswered, dependence, drivers, ranges, solved
from ._indication import Known
from ._work import Figures, Work, padded

_ADVICE = {-1: "cancel at once", 0: "cancel after claims", 1: "hardly ever cancel"}
_TERMS = "claims", "shape", "losses", "premium"
# Policies are solved in groups of like size. Each group costs a compilation, so there are few.
_STATES = (32, 256, 2048, 2**14, 2**17, 2**20)
_MANY = 8192  # contracts from which the smallest group saves more time than it costs
_DEAREST = 100  # times the losses: a higher premium is never cancelled either, but needs states
_SURE = 100, 1000  # the shape, or the periods of data, that stand for a known claim rate


def ask(known: Known) -> Callable[[], Answer]:
    """The limits of every policy, and those of a new policy of average size."""
    assumed = known.assumed
    periods, loading = int(assumed.get("horizon")), assumed.get("loading")
    terms = {name: assumed.get(name) for name in ("cancel_cost", "expense_ratio")}
    new, each = _new_policy(known, loading), _contracts(known, loading)
    # A row for the new policy, and one for each policy at each of its premiums.
    active = np.flatnonzero((each["claims"] > 0) & (each["losses"] > 0))
    premiums = [each["premium"], each["indicated"]] if known.priced else [each["premium"]]
    columns = [np.tile(each[name][active], len(premiums)) for name in _TERMS[:3]]
    columns.append(np.concatenate([x[active] for x in premiums]))
    dearest = new | {"premium": 2 * max(new["premium"], 1.5 * new["losses"])}
    sizing = [padded(np.append(dearest[k], x)) for k, x in zip(_TERMS, columns, strict=True)]
    needs = known.work(_states, *sizing, **terms, periods=periods)()["states"][
        : 1 + len(columns[0])
    ]

    x, scale = new | terms, (1 - terms["expense_ratio"]) / new["losses"]
    loadings = assumed.span("loading", 0, 0.5)
    swept = {
        "cancel_cost": Swept("cancel_cost", assumed.span("cancel_cost", 0, 0.3)),
        "expense_ratio": known.expenses(),
        "premium": Swept("loading", (1 + loadings) / scale, scale, -1, assumed=not known.priced),
    }
    fixed = {"periods": periods, "states": next((n for n in _STATES[1:] if n >= needs[0]), 2**22)}
    arguments = x, ranges(swept), None, (*_TERMS, "cancel_cost"), fixed
    typical = known.work(portfolio.stress, portfolio.cancellation, *arguments)
    solve_all = _start_all(known.work, columns, needs[1:], terms, periods)

    def fetch() -> Answer:
        result = Answer(_typical(known, typical(), x, swept))
        found = {k: y.reshape(len(premiums), active.size, -1) for k, y in solve_all().items()}
        _add_book(known, result, found, active, each)
        if known.book.rating is None:  # a claim stood for the unit of money
            result.figures |= dict.fromkeys(("value", "value_stderr", "mean_claim"))
            result.figures["book_gain_over_never"] = None
            result.figures["today"] = dict.fromkeys(result.figures["today"])
        return result

    return fetch


def _states(*arguments: Any, **terms: Any) -> Figures:
    return {"states": portfolio.cancellation_states(*arguments, **terms)}


def _premium_ratio(known: Known) -> float:
    return min(known.income / known.losses, _DEAREST)


def _shape(known: Known, shape: Any, claims: Any) -> Any:
    """Where policies do not differ the shape is all but infinite, and so would the states be."""
    sure = np.maximum(_SURE[0], _SURE[1] * claims)
    return shape if known.counts["overdispersed"] else np.minimum(shape, sure)


def _new_policy(known: Known, loading: float) -> dict[str, float]:
    claims, mean_claim, ratio = float(known.counts["newcomer"]), 1.0, 1 + loading
    if known.book.rating is not None:
        count = known.book.table.count
        assert count is not None
        losses = known.book.rater.outcomes[: count.size]
        both = ~np.isnan(count + losses) & (
            np.asarray(known.book.rater.rows.exposures)[: count.size] > 0
        )
        mean_claim, ratio = (
            losses[both].sum() / max(count[both].sum(), 1),
            _premium_ratio(known),
        )
    if not mean_claim > 0:
        raise Unanswered("It needs rows that have both claim counts and losses.")
    shape = float(_shape(known, known.counts["shape"], claims))
    return dict(
        zip(_TERMS, (claims, shape, claims * mean_claim, claims * mean_claim * ratio), strict=True)
    )


def _contracts(known: Known, loading: float) -> dict[str, np.ndarray]:
    """Each policy's terms. One without a known premium pays at the book's ratio."""
    claims = known.book.each(known.counts["claims"])
    each = {
        "claims": claims,
        "shape": _shape(known, known.book.each(known.counts["shapes"]), claims),
    }
    if known.book.rating is None:
        return each | {"losses": claims, "premium": claims * (1 + loading)}
    found, losses = known.position["indication"], known.book.each(known.rating["premiums"])
    charged = known.book.each(found["each_charged"]) if known.priced else np.nan
    premium = np.where(np.isnan(charged), losses * _premium_ratio(known), charged)
    indicated = np.minimum(known.book.each(found["each_indicated"]), _DEAREST * losses)
    return each | {"losses": losses, "premium": np.maximum(premium, 0), "indicated": indicated}


def _start_all(
    work: Work, columns: list[np.ndarray], needs: np.ndarray, terms: Figures, periods: int
) -> Callable[[], dict[str, np.ndarray]]:
    """Solve every contract. Each result has a row for each, of NaN if it is too large."""
    classes = _STATES[needs.size < _MANY :]
    group, running = np.searchsorted(classes, needs), []
    for index in np.unique(group[group < len(classes)]):
        members, states = np.flatnonzero(group == index), classes[index]
        own = (padded(x[members], smallest=max(2**15 // states, 1)) for x in columns)
        running.append(
            (members, work(portfolio.cancellation, *own, **terms, periods=periods, states=states))
        )

    def fetch() -> dict[str, np.ndarray]:
        names = "cancelled", "gain", "premium_income", "expected_losses"
        found = {name: np.full((needs.size, 1), np.nan) for name in names}
        found["limits"] = np.full((needs.size, periods - 1), np.nan)
        for members, pending in running:
            ok = np.flatnonzero(pending()["status"][: members.size] == Status.OK)
            for name, values in found.items():
                values[members[ok]] = pending()[name][ok].reshape(ok.size, values.shape[1])
        return found

    return fetch


def _typical(
    known: Known, stress: Figures, x: dict[str, float], swept: dict[str, Swept]
) -> Figures:
    best, counts = solved(stress["base"], "Shorten the horizon."), known.counts
    slope = {name: found["value"] for name, found in stress["slopes"].items()}
    size = slope["losses"] + slope["premium"]
    frequency = slope["claims"] + size
    gradient = np.array([frequency + slope["shape"], -frequency]) / [
        counts["shape"],
        counts["rate"],
    ]
    moves = [
        ("claim frequency", frequency, "fitted"),
        ("spread of frequencies", -slope["shape"], "fitted"),
        ("premium", slope["premium"], "fitted" if known.priced else "assumed"),
        ("cancel_cost", slope["cancel_cost"], "assumed"),
    ]
    names = "limits", "value", "cancelled", "effective_loading", "expected_lifetime"
    return {
        **{name: best[name] for name in names},
        "value_stderr": math.sqrt(max(gradient @ counts["covariance"] @ gradient, 0)),
        "mean_claim": x["losses"] / x["claims"],
        **dependence(stress, x, swept, _ADVICE, lambda found: found["cancelled"]),
        **drivers("an average policy's earnings", best["value"], moves),
    }


def _add_book(
    known: Known, result: Answer, found: Figures, active: np.ndarray, each: Figures
) -> None:
    """The totals of the policies in force, at today's premiums and then at the indicated."""
    current = known.book.in_force[active]

    def totals(at: int) -> Figures:
        own = {name: x[at, current] for name, x in found.items()}
        solved = np.count_nonzero(~np.isnan(own["gain"])) or 1
        return {
            "share_cancelled": np.nansum(own["cancelled"]) / solved,
            "share_cancelled_at_once": np.count_nonzero(own["limits"][:, 0] < 0) / solved,
            "book_gain_over_never": np.nansum(own["gain"]),
        }

    result.figures |= totals(0) | {"at_indicated": totals(-1)}
    names = "premium_income", "expected_losses"
    result.figures["today"] = {name: np.nansum(found[name][0, current]) for name in names}
    limits = np.full((each["claims"].size, found["limits"].shape[-1]), np.nan)
    limits[active] = found["limits"][0]
    result.columns |= {f"cancel_limit_{t + 1}": column for t, column in enumerate(limits.T)}
    if unsolved := np.count_nonzero(np.isnan(found["gain"][0])):
        result.warnings.append(
            f"{unsolved:,} policies have too many claims for cancellation limits."
        )
