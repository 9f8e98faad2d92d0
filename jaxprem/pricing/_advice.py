"""The four decisions in words: a short answer for the screen, and details for the report."""

from typing import Any

from ._numbers import chance, change, figure, listed, percent, with_error

Section = dict[str, Any]
Words = tuple[list[str], list[str]]

SHARES = {"expense_ratio", "loading", "loss_ratio", "cancel_cost", "interest", "inflation"}
SHARES |= {"dividend_rate", "market_drift"}
_COURSES = {
    "raise": "raise the price",
    "hold": "hold the price",
    "cut": "cut the price",
    "keep": "keep the prices",
    "re-price": "re-price now",
    "cancel at once": "cancel an average policy at once",
    "cancel after claims": "cancel an average policy only after claims",
    "hardly ever cancel": "an average policy is hardly ever cancelled",
}


def dependence(section: Section) -> Words:
    """Which assumptions reverse a decision's advice, and where."""
    names = section["depends_on"]
    if not names:
        return [], ["No assumption reverses this advice within its plausible range."]
    first, *others = (_reversal(section, name) for name in names)
    also = f" ({listed(names[1:])} can also reverse it)" if others else ""
    return [f"{first}{also}."], [f"{x}." for x in others]


def _reversal(section: Section, name: str) -> str:
    sweep = section["sweeps"][name]
    at, value, shown = sweep["at"], sweep["reverses_at"], percent if name in SHARES else figure
    side = "above" if value > at else "below"
    if name == "elasticity":
        side = "stronger than" if value < at else "weaker than"
    where = f"{side} {shown(value)}"
    if name == "risk_aversion":  # whose own unit says nothing
        return (
            f"The {name} decides: customers are taken to pay up to {percent(section['markup'])} "
            f"over their expected claims, but {side} {percent(section['markup'] * value / at)}, "
            f"{_COURSES[sweep['to']]}"
        )
    return f"The {name} decides: at {shown(at)} this holds, but {where}, {_COURSES[sweep['to']]}"


def assumed(summary: Section, name: str) -> Any:
    value = summary["assumptions"][name]["value"]
    return value[0] if isinstance(value, list) else float(value)


def is_priced(summary: Section) -> bool:
    return summary["indication"]["charged"] is not None


def _bound(name: str | None) -> str:
    return f" (the limit of {name})" if name else ""


def deductible(x: Section, summary: Section) -> Words:
    """The premium of an average policy."""
    now, best = x["today"]["premium"], x["drift_premium"]
    start = f"An average policy {'pays' if is_priced(summary) else 'is indicated at'} {figure(now)}"
    if x["deductible"] != x["current_deductible"]:
        start = f"With a deductible of {figure(x['deductible'])}, today's premium is {figure(now)}"
    move = f"{figure(best)}, or {change(best / now - 1)}{_bound(x['bound'])}"
    details = []
    if x["ruin_certain"]:
        answer = (
            f"{start}, and no premium within reach covers the costs, so don't sell more: the least "
            f"bad is {move}, which loses {figure(-x['drift'])} a period."
        )
    else:
        safest = "it is also the safest"
        if abs(x["premium"] / best - 1) > 1e-4:
            safest = f"the safest is {change(x['premium'] / now - 1)}{_bound(x['safest_bound'])}"
        answer = f"{start}. As good risks leave first, the most profitable is {move}; {safest}."
        capital, level = (assumed(summary, name) for name in ("capital", "ruin_probability"))
        details.append(
            f"At the safest, {with_error(x['premium'], x['premium_stderr'])}, the book has "
            f"{figure(x['customers'])} policies and a profit of {figure(x['drift'])}, against "
            f"{figure(x['today']['drift'])} today. The chance of ever losing the capital of "
            f"{figure(capital)} is {chance(x['ruin_probability'])}, and surviving for good with "
            f"{100 * (1 - level):.6g}% takes {figure(x['required_capital'])}."
        )
    credits = x["credits"]
    if credits["credit"][-1]:
        details.append(
            f"A deductible of {figure(credits['deductible'][-1])} would take away "
            f"{percent(credits['credit'][-1])} of the losses. Within the cut allowed, the safest "
            f"deductible is {figure(x['best_deductible'])}, at a premium of "
            f"{figure(x['best_deductible_premium'])}."
        )
    if is_priced(summary):
        then = x["at_indicated"]
        details.append(
            f"From the indicated premium of {figure(then['premium'])}, the most profitable would "
            f"be {figure(then['drift_premium'])}."
        )
    return [answer], details


def competition(x: Section, summary: Section) -> Words:
    """The price against the market."""
    entry, today = summary["assumptions"]["elasticity"], x["today"]
    price, last = x["relative_premium"], x["final_relative_premium"]
    whose = "price" if is_priced(summary) else "indicated price"
    source = "a fitted" if entry["source"] == "fitted" else "an assumed"
    later = f" now, and {change(last - 1)} in the end" if abs(last - price) >= 0.005 else ""
    answer = (
        f"At {source} elasticity of {figure(-abs(assumed(summary, 'elasticity')))}, {x['advice']} "
        f"the {whose}: {change(price - 1)}{_bound(x['bound'])}{later}. Over "
        f"{assumed(summary, 'horizon'):g} periods that makes {figure(x['value'])} against "
        f"{figure(today['value'])} unchanged, and leaves {percent(x['final_size'])} of the book"
    )
    if not x["covers_costs"] and x["advice"] != "cut":
        answer += "; it is still below cost, so don't sell more"
    details = [
        "The market is taken to charge today's price, and not to follow. Customers won or lost "
        "count only up to the horizon, which is why the price rises towards it."
    ]
    if x["loss_leading"] and x["advice"] == "cut":
        details.append("The early prices are below cost, to win policies.")
    if is_priced(summary) and (then := x["at_indicated"]["relative_premium"]) is not None:
        details.append(
            f"If the book and the market were at the indicated premium: {change(then - 1)}."
        )
    return [f"{answer}."], details


def cancellation(x: Section, summary: Section) -> Words:
    """What the rule cancels."""
    limits, priced = x["limits"], is_priced(summary)
    if limits[0] < 0:
        rule = "is cancelled at the first chance, whatever its claims"
    elif not summary["calibration"]["frequency"]["overdispersed"]:
        rule = "is never cancelled: policies do not differ, so claims tell nothing new"
    elif not any(limits):
        rule = "is cancelled after its first claim"
    else:
        ends = "the first period" if len(limits) == 1 else f"periods 1 to {len(limits)}"
        rule = f"is cancelled once its claims exceed {listed([*map(str, limits)])} after {ends}"
    loading = f"a loading of {percent(assumed(summary, 'loading'))}"
    share = (
        f"At {'the premiums charged' if priced else loading} the best rule cancels "
        f"{percent(x['share_cancelled'])} of {len(limits) + 1}-period contracts"
    )
    if (at_once := x["share_cancelled_at_once"]) >= 0.005:
        share += f" ({percent(at_once)} whatever their claims: re-price those instead)"
    newcomer = f"A new policy of average size {rule}."
    law = "The law or the contract may forbid it."
    answer, details = [f"{share}.", newcomer, law], []
    if priced:
        then = percent(x["at_indicated"]["share_cancelled"])
        answer, details = [f"{share}, and at those indicated {then}.", law], [newcomer]
    if x["value"] is not None:
        details.append(
            f"Such a policy earns {with_error(x['value'], x['value_stderr'])}. With its own limits "
            f"for each policy, the book gains {figure(max(x['book_gain_over_never'], 0))} over "
            "never cancelling."
        )
    return answer, details


def stopping(x: Section, summary: Section) -> Words:
    """Whether to re-price."""
    today, then = x["today"], x["at_indicated"]
    basis = (
        f"premiums of {figure(today['premium_income'])} against losses of "
        f"{figure(today['expected_losses'])}"
    )
    details = [
        f"{figure(x['large_claim_rate'])} claims a period from "
        f"{figure(x['large_claim_threshold'])} up are taken as random, and the others as a steady "
        f"{figure(x['small_claims'])}."
    ]
    if x["advice"] == "keep":
        early = x["wait"] is not None and x["wait"] < 0.999 * assumed(summary, "horizon")
        until = f"for {figure(x['wait'])} periods" if early else "to the horizon"
        answer = (
            f"With {basis}, the prices can stay {until}; review them after each claim above "
            f"{figure(x['large_claim_threshold'])}."
        )
        details.append(
            f"That is worth a sure {figure(x['gain'])} more than stopping now. The rule runs for "
            f"{figure(x['expected_time'])} periods on average, and its chance of ruin is "
            f"{chance(x['ruin_probability'])}."
        )
    else:
        answer = f"Re-price now: going on with {basis} is not worth its risk."
    if is_priced(summary) and then["advice"]:
        indicated = figure(summary["indication"]["indicated"])
        beside = f"At the indicated {indicated}, {_COURSES[then['advice']]}."
        if then["advice"] == x["advice"]:
            details.append(beside)
        else:
            answer += f" {beside}"
    if is_priced(summary) and (turn := x["sweeps"]["premium_income"]["reverses_at"]):
        details.append(f"The advice turns at premiums of {figure(turn)}.")
    return [answer], details
