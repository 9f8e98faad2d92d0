"""Every assumption, with its meaning, its range and its default."""

from typing import NamedTuple

from ..numerics import NON_NEGATIVE, POSITIVE, POSITIVE_OR_INFINITE, Domain


class _Key(NamedTuple):
    meaning: str
    domain: Domain
    default: float | str  # a number, or the rule by which it scales with the portfolio
    example: float | None = None
    whole: bool = False
    most: int = 0  # the longest list that may stand for the number


_RATE = Domain(0, 1, includes_lower=True)
_LIST = "Of a list, the first number is assumed and the sweep spans them all"
GROUPS = {
    "All models": {
        "horizon": _Key("Periods to plan over", Domain(2, 40, True, True), 5, whole=True),
        "loading": _Key("Premium above expected losses, as a share of them", Domain(-1, 10), 0.1),
        "interest": _Key("Interest for one period", Domain(0, 1), 0.02),
        "capital": _Key("Capital behind the book", POSITIVE, "one period's expected losses", 2e7),
        "max_price_change": _Key(
            "The most by which a price may move from today's, as a share; or a list of the "
            "largest cut and the largest rise",
            _RATE,
            "0.2, or the range of the prices in --renewals",
            0.2,
            most=2,
        ),
    },
    "Indication": {
        "trend": _Key(
            "Growth of losses in one period, by which past ones are brought to the next period's "
            "level. A list goes back in time, and its last number holds before that",
            Domain(-1, 10),
            0,
            most=1000,
        ),
        "development": _Key(
            "The last period's ultimate losses over those recorded. A list goes back in time, "
            "and earlier periods are fully developed",
            POSITIVE,
            1,
            most=1000,
        ),
        "expense_ratio": _Key(f"Expenses, as a share of the premium. {_LIST}", _RATE, 0, most=20),
        "fixed_cost": _Key("Fixed costs for one period", NON_NEGATIVE, 0),
    },
    "Credibility": {
        "large_loss_cap": _Key(
            "A policy's losses in a period count towards its own record up to this; inf for no cap",
            POSITIVE_OR_INFINITE,
            "the 95th percentile of the losses above 0",
            1e5,
        ),
        "large_loss_multiple": _Key(
            "They also count up to this many times the average for the policy's exposure",
            NON_NEGATIVE,
            "3, or 0 if large_loss_cap is given",
            3,
        ),
    },
    "Deductible": {
        "market_size": _Key(
            "Potential customers", POSITIVE, "such that today's premium wins today's book", 1e4
        ),
        "deductible": _Key(
            "Deductible on each claim", NON_NEGATIVE, "today's, by the claims file", 1000
        ),
        "limit": _Key(
            "Largest ground-up loss covered; inf for none",
            POSITIVE_OR_INFINITE,
            "the largest claim",
            1e7,
        ),
        "risk_aversion": _Key(
            "Customers' risk aversion: one pays up to her expected claims plus "
            "risk_aversion x interest x their variance / 2",
            POSITIVE,
            "such that the market has about the elasticity below, if she then pays from 10% to "
            "200% above her expected claims, or above the book's price for them",
            1e-5,
        ),
        "handling_cost": _Key(
            "Cost of handling a claim", NON_NEGATIVE, "2% of the mean claim", 300
        ),
        "ruin_probability": _Key(
            "Chance of ruin that capital is held against", Domain(0, 1), 0.005
        ),
    },
    "Competition": {
        "loss_ratio": _Key(
            "Claims as a share of the market's average premium",
            POSITIVE,
            "expected losses over the premiums charged, or else over those indicated",
            0.7,
        ),
        "term": _Key(
            f"Periods for which a policy's price is fixed. {_LIST}",
            POSITIVE,
            "1, or 1 / lapse_rate if that is given",
            1,
            most=20,
        ),
        "elasticity": _Key(
            f"Percentage change in business written for 1% more on the price; either sign. {_LIST}",
            Domain(-1000, 1000),
            "fitted to --renewals, or else -2",
            -2,
            most=20,
        ),
        "growth": _Key(
            "Rate at which the book grows at today's price",
            Domain(),
            "fitted to the number of policies over the last three periods",
            0,
        ),
        "lapse_rate": _Key(
            "Rate at which policies leave, for one period. Given without term, they keep their "
            "price until then",
            POSITIVE,
            "fitted to the policies that leave the file, or 0.2 if none do",
            0.2,
        ),
        "demand_cutoff": _Key(
            "Multiple of the market's premium at which nobody buys. elasticity overrules it",
            Domain(1),
            "from elasticity",
            1.5,
        ),
        "demand_slope": _Key(
            "New business, as a share of the book in one period, won by cutting the price by the "
            "whole of the market's premium. growth overrules it",
            POSITIVE,
            "from term, elasticity and growth",
            0.4,
        ),
        "min_relative_premium": _Key(
            "Lowest price, as a multiple of the market's", NON_NEGATIVE, 0
        ),
        "market_drift": _Key("Growth of the market's premium in one period", Domain(-1, 1), 0),
        "dividend_rate": _Key("Share of wealth paid out in one period", _RATE, 0.05),
    },
    "Cancellation": {
        "cancel_cost": _Key("Cost of cancelling, as a share of the premium still due", _RATE, 0.03),
    },
    "Stopping": {
        "premium_income": _Key(
            "The book's premiums for one period",
            POSITIVE,
            "those charged, or else those indicated",
            2.5e7,
        ),
        "insurer_risk_aversion": _Key(
            "The insurer's utility of capital u is 1 - exp(-insurer_risk_aversion x u)",
            POSITIVE,
            "1 / (2 x capital)",
            2.5e-8,
        ),
        "inflation": _Key("Growth of claim sizes in one period", _RATE, 0),
    },
}
KEYS = {name: key for group in GROUPS.values() for name, key in group.items()}
