"""A simulated portfolio, for trying the command without files."""

import numpy as np

from .. import tables


def simulated_portfolio(
    policies: int = 800, periods: int = 5, seed: int = 0
) -> tuple[tables.Policies, tables.Claims]:
    """Policies and their claims, drawn at random.

    Claim rates are Gamma(2, 4) for a unit of exposure, claims are LogNormal(7.5, 1.2), one policy
    in ten leaves each period, and premiums are set for a loss ratio of 75%.
    """
    rng = np.random.default_rng(seed)
    rate, size = rng.gamma(2, 1 / 4, policies), rng.lognormal(0, 0.5, policies).round(2)
    policy, period = np.nonzero(np.arange(periods) < rng.geometric(0.1, policies)[:, None])
    count = rng.poisson((rate * size)[policy])
    amount = rng.lognormal(7.5, 1.2, count.sum()).round(2)
    columns = {
        "policy": [f"S{number + 1:04d}" for number in policy],
        "period": period + 1,
        "loss": np.bincount(np.repeat(np.arange(count.size), count), amount, count.size),
        "count": count,
        "exposure": size[policy],
        "premium": size[policy] * 0.5 * np.exp(7.5 + 1.2**2 / 2) / 0.75,
    }
    return tables.read_policies(columns), tables.read_claims({"amount": amount})
