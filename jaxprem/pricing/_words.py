"""A summary in words. Each section gets a short `answer` for the screen, and `details`."""

from . import _advice
from ._advice import Section, Words, assumed, is_priced
from ._numbers import change, figure, listed, percent

QUESTIONS = {
    "credibility": "What should each policy pay?",
    "deductible": "Which premium, when customers know their own risk?",
    "competition": "How to price against the market?",
    "cancellation": "When to cancel a policy?",
    "stopping": "When to stop and re-price?",
}
_VERDICTS = {
    "better": "does better than",
    "worse": "does worse than",
    "no difference": "shows no difference from",
}


def put_into_words(summary: Section) -> None:
    """Add `answer` and `details` to each section that has figures."""
    tellers = {"indication": _indication, "backtest": _backtest, "credibility": _credibility}
    tellers |= {name: getattr(_advice, name) for name in QUESTIONS if name not in tellers}
    for name, tell in tellers.items():
        if (section := summary[name])["status"] == "OK":
            answer, details = tell(section, summary)
            caveat, more = _advice.dependence(section) if "sweeps" in section else ([], [])
            section |= {"answer": " ".join(answer + caveat), "details": details + more}


def _basis(x: Section, summary: Section) -> str:
    """What the indication allows for, and what it does not."""
    included, absent = [f"a loading of {percent(assumed(summary, 'loading'))}"], []
    for name, neutral, words in (("trend", 0, percent), ("development", 1, figure)):
        value = summary["assumptions"][name]["value"]
        values = value if isinstance(value, list) else [value]
        if set(values) == {neutral}:
            absent.append(name)
        else:
            included.append(f"{name} of {'/'.join(map(words, values))}")
    if ratio := assumed(summary, "expense_ratio"):
        included.append(f"expenses of {percent(ratio)}")
    if fixed := assumed(summary, "fixed_cost"):
        included.append(f"fixed costs of {figure(fixed)}")
    absent += [] if ratio or fixed else ["expenses"]
    gaps = f", but nothing for {listed(absent, 'or')}" if absent else ""
    included.insert(0, f"expected losses of {figure(x['expected_losses'])}")
    return f"It allows for {listed(included)}{gaps}."


def _indication(x: Section, summary: Section) -> Words:
    basis = _basis(x, summary)
    periods = len(summary["data"]["periods"])
    span = f"{periods} period{'s' * (periods > 1)}"
    if not is_priced(summary):
        lead = (
            f"Premiums of {figure(x['indicated'])} are indicated (90% range, from {span}: "
            f"{figure(x['indicated_low'])} to {figure(x['indicated_high'])})."
        )
        return [lead, basis, "Add --column premium=NAME to see the change in rates."], []
    doubt = " The range includes no change." if x["low"] < 0 < x["high"] else ""
    lead = (
        f"Rates should change by {change(x['change'])}: {figure(x['charged'])} is charged and "
        f"{figure(x['indicated'])} indicated (90% range, from {span}: {change(x['low'])} to "
        f"{change(x['high'])})."
    )
    ratios = [
        row["loss_ratio"] for row in summary["data"]["experience"] if row["loss_ratio"] is not None
    ]
    recent = "Loss ratios" if len(ratios) <= 6 else "The last six loss ratios"
    past = [f"{recent} were {listed(list(map(percent, ratios[-6:])))}."] * (len(ratios) > 1)
    return [lead + doubt, basis, *past], []


def _backtest(x: Section, summary: Section) -> Words:
    periods, last = x["periods"], x["periods"][-1]
    span = last["period"] if len(periods) == 1 else f"{periods[0]['period']} to {last['period']}"
    span = f"period{'s' * (len(periods) > 1)} {span}"
    ours, theirs = x["rating"], x["charged"]
    ranking = f"Gini {ours['gini']:.2f} and lift {figure(ours['lift'])}"
    if theirs and theirs["gini"] is not None:
        ranking += (
            f", against {theirs['gini']:.2f} and {figure(theirs['lift'])} for the premium charged"
        )
    noun = "claims" if x["observed_losses"] is None else "losses"
    return [
        f"Predicting {span} from those before, the rating {_VERDICTS[x['verdict']]} "
        f"a flat rate: deviance {x['pooled_deviance']:,.4g} against "
        f"{x['pooled_flat_deviance']:,.4g} (s.e. of the gap {x['stderr']:,.2g}).",
        f"{ranking}.",
        f"Period {last['period']} had {noun} of {figure(last['observed'])} against "
        f"{figure(last['predicted'])} predicted.",
    ], []


def _credibility(x: Section, summary: Section) -> Words:
    prior = (
        "the tariff" if summary["calibration"]["tariff"]["status"] == "OK" else "the book's average"
    )
    answer = [
        f"The median policy's own record gets a weight of {percent(x['median_credibility'])} (at "
        f"most {percent(x['largest_credibility'])}), and {prior} the rest."
    ]
    if "weights" not in x:
        return [f"Expect {figure(x['expected_claims'])} claims next period.", *answer], []
    return answer, [
        f"On a {len(x['weights'])}-period contract the median policy pays "
        f"{percent(x['weights'][0])} of its expected capped losses first, and the book "
        f"{figure(x['first_multi_period_premiums'])} before loading. That is a deposit on the "
        "whole term, not a rate rise."
    ]


def drivers_sentence(section: Section) -> str:
    """The inputs that move an answer most; empty if none does."""
    moves = [
        f"{x['input']} {x['elasticity']:+.2g}% ({x['source']})" for x in section.get("drivers", ())
    ]
    return f"1% more moves {section['drivers_of']}: {', '.join(moves)}." if moves else ""
