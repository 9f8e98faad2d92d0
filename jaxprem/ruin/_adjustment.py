"""The adjustment coefficient: the R > 0 with λ(E[e^{RX}] − 1) = cR.

Without its root at 0, and without cancellation, that is  λ·∫ (e^{Rx} − 1)·G(x) dx = c − λ·E[X].
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..distributions import Distribution
from ..numerics import (
    NON_NEGATIVE,
    NON_NEGATIVE_OR_INFINITE,
    POSITIVE,
    REAL,
    Numbers,
    Result,
    Status,
    exprel,
    find_root,
    first_failure,
    gauss_legendre,
    kernel,
)
from ._bands import FAIR, largest_exponent
from ._payments import Payments, net_payments, scalars, smooth_panels, stop_loss

_PANELS = 512


class AdjustmentCoefficient(Result):
    """Lundberg's exponent, for which the probability of ruin is at most exp(−coefficient·capital).

    Attributes:
        coefficient: R, in units of one over money.
        error: An estimate of its absolute error.
    """

    coefficient: Scalar
    error: Scalar


@kernel(
    claim_rate=NON_NEGATIVE,
    premium_rate=REAL,
    deductible=NON_NEGATIVE,
    limit=NON_NEGATIVE_OR_INFINITE,
    handling_cost=NON_NEGATIVE,
    tolerance=POSITIVE,
)
def adjustment_coefficient(
    severity: Distribution,
    claim_rate: Float[Numbers, ""],
    premium_rate: Float[Numbers, ""],
    *,
    deductible: Float[Numbers, ""] = 0,
    limit: Float[Numbers, ""] = math.inf,
    handling_cost: Float[Numbers, ""] = 0,
    tolerance: float = 1e-3,
) -> AdjustmentCoefficient:
    """The R > 0 with λ(E[e^{RX}] − 1) = cR, for the payment X on a loss.

    The arguments are those of `jaxprem.ruin.probability`.

    Returns:
        The coefficient. Where there is none it is NaN, and `UNBOUNDED`: for a heavy tail without
        a limit, for premiums that do not exceed the expected claims, and if nothing is ever paid.
    """
    claim_rate, premium_rate = scalars(claim_rate=claim_rate, premium_rate=premium_rate)
    payments = net_payments(severity, *map(jnp.asarray, (deductible, limit, handling_cost)))
    mean, _ = stop_loss(payments, jnp.zeros(0, claim_rate.dtype))
    loading = premium_rate / (claim_rate * mean) - 1
    ceiling = jnp.where(payments.limit < jnp.inf, jnp.inf, severity.tail_rate())
    exists = (loading > FAIR) & (loading < jnp.inf) & (ceiling > 0)

    # In units of the mean payment. Since e^{Rx} − 1 ≥ Rx and E[X²] ≥ E[X]², R < 2·loading.
    unit = jax.lax.stop_gradient(mean / payments.mass)
    upper = jax.lax.stop_gradient(jnp.log(jnp.minimum(2 * loading, ceiling * unit)))
    upper = jnp.where(exists, upper, jnp.nan)

    def miss(y: Array, panels: int = _PANELS) -> Array:
        return jnp.log(_growth(payments, jnp.exp(y) / unit, panels) / (loading * mean))

    y, converged = find_root(miss, upper - 60, upper)
    coefficient = jnp.exp(y) / unit
    # The slope of `miss` is at least 1, so a miss bounds the relative error of the root.
    error = jnp.abs(miss(y, _PANELS // 2)) + 2 * payments.rounding * (2 + 1 / loading + jnp.abs(y))
    status = first_failure(
        (~exists, Status.UNBOUNDED), (~(converged & (error <= tolerance)), Status.NOT_CONVERGED)
    )
    error = jax.lax.stop_gradient(error * coefficient)
    return AdjustmentCoefficient(coefficient, error, status=status)


def _growth(payments: Payments, rate: Array, panels: int) -> Array:
    """∫ (e^{rate·x} − 1)·G(x) dx."""
    amounts, most = payments.amounts, largest_exponent(rate)
    total = (payments.masses * amounts * (exprel(jnp.minimum(rate * amounts, most)) - 1)).sum()
    if not payments.smooth:
        return total
    end = jax.lax.stop_gradient(2 * payments.largest)
    end = jnp.where(end < jnp.inf, end, 1e9 * (payments.scale + payments.breaks.max()))
    start = 1e-7 * payments.scale
    edges = start * (end / start) ** jnp.linspace(0, 1, panels, dtype=rate.dtype)
    x, width, log_sf = smooth_panels(payments, edges)
    weights = width[:, None] * gauss_legendre(x.shape[1], x.dtype)[1][None] * -jnp.expm1(-rate * x)
    for (share, _), logs in zip(payments.smooth, log_sf, strict=True):
        total += share * (weights * jnp.exp(jnp.minimum(rate * x + logs, most))).sum()
    return total
