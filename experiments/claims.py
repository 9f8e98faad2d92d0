"""Which claim moves a decision: a gradient from a price back through the tariff to each claim."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

from jaxprem import portfolio, pricing

SEGMENT = "country"


def run(record):
    book, claims = pricing.simulated_portfolio(factors=True)
    row = np.repeat(np.arange(book.count.size), book.count.astype(int))  # claims are in row order
    region = book.factors["region"]
    current = (region == SEGMENT) & (book.period == book.period.max())
    charged = book.premium[current].sum()

    def best_price(amounts):
        """The segment's best price against its market, as a multiple of today's."""
        losses = jax.ops.segment_sum(amounts, row, book.count.size)
        rating = portfolio.rate(losses, book.policy, book.period, book.exposure, book.factors)
        expected = rating.premiums[book.policy[current]].sum()
        terms = {"elasticity": -1, "max_rise": 0.9, "horizon": 1}  # so that no bound binds
        return portfolio.competition(expected, expected / charged, **terms).prices[0]

    amounts, found = jnp.asarray(claims.amount), jax.jit(jax.value_and_grad(best_price))
    price, gradient = found(amounts)
    record.note(f"the best price of the {SEGMENT} region is {price:.4f} of today's")

    own = region[row] == SEGMENT
    chosen = [own.argmax(), own.argmin(), claims.amount.argmax(), np.argmin(gradient)]
    differences = [
        (found(amounts.at[i].add(1.0))[0] - found(amounts.at[i].add(-1.0))[0]) / 2 for i in chosen
    ]
    label = "the price's change for a million more on each of four claims"
    computed = 1e6 * gradient[np.array(chosen)]
    record.compare(label, 1e6 * np.array(differences), computed, 1e-4, source="difference")
    record.table("claims", {"amount": amounts, "region": region[row], "gradient": gradient})

    _, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for shown, name in ((own, f"Claims in the {SEGMENT} region"), (~own, "Other claims")):
        ax.semilogx(claims.amount[shown], 1e5 * np.asarray(gradient)[shown], ".", label=name)
    ax.set(xlabel="Claim", ylabel="Price change for 1,000 more, % of today's")
    ax.legend()
    record.figure("claims", ax)
