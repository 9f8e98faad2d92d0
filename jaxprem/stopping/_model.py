"""An insurer's capital under a renewal process of claims."""

from collections.abc import Callable, Iterable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    REAL,
    Numbers,
    OptionalReal,
    Real,
    Size,
    Sized,
    as_module,
    component,
    elementwise,
    parameter,
)
from ._process import fund, payout_interest, survey

States = Float[Numbers, "*#states"]
LARGEST = 4096
SPANS = 32


class Model(Sized):
    """A risk process that may be stopped at any time up to a horizon: the paper's (1) and (3).

    Attributes:
        capital: The starting capital, a ≥ 0.
        premium_rate: Premium for a unit of time, c ≥ 0.
        horizon: The last time at which to stop, t₀ > 0.
        waiting: The distribution F of the time between claims.
        severity: The distribution H of a claim, in the money of time 0.
        utility: What stopping with capital u pays, g(u) ≥ 0: one of this package's utilities, or
            any continuous function of one number written with `jax.numpy`. It may have kinks and
            several peaks. An `eqx.Module`'s arrays are fields of the model. Ruin pays 0.
        interest: The force of interest α on capital and premiums.
        payout_interest: The force of interest α₁ that money paid out would have earned. By
            default it is `interest`.
        inflation: The force of inflation β of claims.
        acceptance: The probability p that a claim is paid.
    """

    sizes: ClassVar = {
        "nodes": Size(128, 256, LARGEST),
        "steps": Size(128, 256, LARGEST),
        "span": Size(1, SPANS, SPANS),  # of the longest wait, in 32nds of the horizon
    }

    capital: Real = parameter(NON_NEGATIVE)
    premium_rate: Real = parameter(NON_NEGATIVE)
    horizon: Real = parameter(POSITIVE)
    waiting: Distribution = component(Distribution)
    severity: Distribution = component(Distribution)
    utility: Callable[[Array], Array] = component(object)
    interest: Real = parameter(REAL, default=0.0)
    payout_interest: OptionalReal = parameter(REAL, default=None)
    inflation: Real = parameter(REAL, default=0.0)
    acceptance: Real = parameter(PROBABILITY, default=1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.utility, type):
            raise ValueError(f"Model.utility must be an instance: {self.utility.__name__}(...)")
        self.utility = as_module("Model.utility", self.utility)

    def relations(self) -> Iterable[tuple[Array, str]]:
        yield (
            _is_never_negative(
                self.utility, self.capital, self.premium_rate, self.interest, self.horizon
            ),
            "utility must be in [0, inf) for every capital from 0 up, because ruin pays 0; "
            "add a constant to it, or use LogUtility for a logarithm",
        )

    def needs(self) -> dict[str, Array]:
        """About six nodes to a claim and six steps to a wait, where that is affordable."""
        scales = survey(self)
        width = scales.extent.width
        drift = (self.inflation - payout_interest(self)) * self.horizon
        claim = scales.claim * jnp.exp(jnp.minimum(drift, 0) / 2)
        # Far more nodes than claims are a sign of remote ruin, where claims need no resolving.
        affordable = jnp.clip(8 * scales.arrivals, LARGEST / 4, LARGEST)
        nodes = jnp.minimum(6 * width / claim, affordable)
        travel = nodes * jnp.minimum(scales.travel / width, 1)
        growth = 32 * (jnp.abs(drift) + jnp.abs(self.interest) * self.horizon)
        steps = jnp.minimum(jnp.stack([6 * scales.arrivals, travel, growth]).max(), LARGEST)
        return {
            "nodes": nodes,
            "steps": jnp.maximum(steps, 2 * scales.arrivals),
            "span": SPANS * jnp.where(steps > 128, scales.longest_wait / self.horizon, 1),
        }


@eqx.filter_jit
def _is_never_negative(utility: Callable[[Array], Array], *terms: Array) -> Array:
    dtype = max((x.dtype for x in jax.tree.leaves((utility, terms))), key=lambda t: t.itemsize)
    utility, (capital, premium_rate, interest, horizon) = jax.tree.map(
        lambda x: jax.lax.stop_gradient(x).astype(dtype), (utility, terms)
    )
    richest = jnp.maximum(capital, fund(capital, premium_rate, interest, horizon))
    # Overflowing interest is no fault of the utility's: the solver reports it.
    richest = jnp.where(jnp.isfinite(richest), richest, capital)
    values = elementwise(utility, richest * jnp.linspace(0, 1, 257, dtype=dtype))
    return jnp.all((values >= 0) & (values < jnp.inf))
