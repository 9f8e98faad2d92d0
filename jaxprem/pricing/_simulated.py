"""A simulated portfolio, for trying the command without files."""

import numpy as np

from .. import tables

_REGIONS = {"city": 1.5, "town": 1.0, "coast": 0.9, "country": 0.65}


def simulated_portfolio(
    policies: int = 800, periods: int = 5, seed: int = 0, *, factors: bool = False
) -> tuple[tables.Policies, tables.Claims]:
    """Policies and their claims, drawn at random.

    Claim rates are Gamma(2, 4) for a unit of exposure, claims are LogNormal(7.5, 1.2), one policy
    in ten leaves each period, and premiums are set for a loss ratio of 75%. With `factors`, rates
    also depend on a `region` and an `age`, and the premiums know of only half of that.
    """
    rng = np.random.default_rng(seed)
    rate, size = rng.gamma(2, 1 / 4, policies), rng.lognormal(0, 0.5, policies).round(2)
    policy, period = np.nonzero(np.arange(periods) < rng.geometric(0.1, policies)[:, None])
    relativity, rated = np.ones(policies), {}
    if factors:
        region, age = rng.choice(list(_REGIONS), policies), rng.integers(20, 75, policies)
        relativity = np.array([_REGIONS[x] for x in region]) * (
            0.75 + 1.2 * np.exp((20 - age) / 12)
        )
        rated = {"region": region[policy], "age": age[policy].astype(float)}
    known = np.sqrt(relativity) * relativity.mean() / np.sqrt(relativity).mean()
    count = rng.poisson((rate * size * relativity)[policy])
    amount = rng.lognormal(7.5, 1.2, count.sum()).round(2)
    columns = {
        "policy": [f"S{number + 1:04d}" for number in policy],
        "period": period + 1,
        "loss": np.bincount(np.repeat(np.arange(count.size), count), amount, count.size),
        "count": count,
        "exposure": size[policy],
        "premium": (size * known)[policy] * 0.5 * np.exp(7.5 + 1.2**2 / 2) / 0.75,
    }
    table = tables.read_policies(
        columns | rated, tables.Options(factors=["region", "age:number"] * factors)
    )
    return table, tables.read_claims({"amount": amount})


def simulated_renewals(offers: int = 3000, seed: int = 0) -> tables.Renewals:
    """Offers around the last premium, whose log-odds of a lapse are −2.2 + 14·ln(ratio)."""
    rng = np.random.default_rng(seed)
    last, ratio = rng.lognormal(7.8, 0.5, offers).round(2), rng.uniform(0.85, 1.2, offers)
    lapsed = rng.logistic(size=offers) < -2.2 + 14 * np.log(ratio)
    columns = {"lapsed": lapsed.astype(int), "offer": (last * ratio).round(2), "last_premium": last}
    return tables.read_renewals(columns)
