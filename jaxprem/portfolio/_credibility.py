"""The premiums of a contract over several periods, for each policy of a book."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from .. import credibility as model
from ..numerics import NON_NEGATIVE, POSITIVE, REAL, Numbers, Result, kernel
from ._book import Number


class Instalments(Result):
    """A multi-period contract. Its first premium is a deposit on the whole term, not a rate.

    Attributes:
        weights: The share of the contract's expected capped losses that is due in each period.
        first: The first premium, before any loading. The excess over the cap is charged evenly.
    """

    weights: Float[Array, "*policies periods"]
    first: Float[Array, "*policies"]


@kernel(
    mean=POSITIVE,
    between=NON_NEGATIVE,
    within=NON_NEGATIVE,
    seen=NON_NEGATIVE,
    exposure=POSITIVE,
    capped_rate=REAL,
    excess=REAL,
)
def credibility(
    mean: Number,
    between: Number,
    within: Number,
    seen: Float[Numbers, "*policies"],
    exposure: Float[Numbers, "*policies"],
    capped_rate: Float[Numbers, "*policies"] = 0,
    excess: Number = 0,
    periods: int = 5,
) -> Instalments:
    """The credibility model of each policy, from the fields of a `Rating`.

    `exposure` is the policy's in each period, times its relativity, which makes the prior its own.
    """
    seen, exposure = jnp.broadcast_arrays(jnp.asarray(seen), jnp.asarray(exposure))

    def solve(seen: Array, exposure: Array) -> model.Solution:
        # A history counts only through its total exposure, so one period stands for it.
        exposures = jnp.append(seen, jnp.full(periods, exposure))
        return model.solve(model.Model(mean, between, within, periods, 1, exposures))

    best = jax.vmap(solve)(seen.ravel(), exposure.ravel())
    weights = best.weights.reshape(*seen.shape, periods)
    due = weights[..., 0] * periods * jnp.asarray(capped_rate)
    first = exposure * jnp.maximum(due + excess, 0)
    return Instalments(weights, first, status=best.status.max())
