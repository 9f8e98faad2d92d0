"""How lapses answer to price: a logit of the lapse on the log of the price ratio, with controls."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Scalar

from ...competition import Demand
from ...numerics import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Numbers,
    Real,
    Result,
    Status,
    concrete,
    epsilon,
    first_failure,
    kernel,
    parameter,
    replace_fields,
)
from .._columns import column, in_precision_of
from ._design import build
from ._factors import Entry, read
from ._family import Family
from ._labels import columns_of, count_rows, named
from ._matrix import Matrix, Pooling
from ._regression import regress
from ._terms import Curve, Placed

_QUOTES_A_LEVEL = 200  # a control with fewer, on average, is shrunk


class RenewalDemand(Demand):
    """G(k) = volume / (1 − q + q·k^slope): those who stay, if the odds of a lapse go as k^slope.

    k = 1 is the last premium. There G is `volume`, and its elasticity is −slope·q.

    Attributes:
        slope: The rise in the log-odds of a lapse for a unit of log k, ≥ 0.
        lapse_rate: The share q who lapse at k = 1.
        volume: G(1) > 0, for a unit of time.
    """

    slope: Real = parameter(NON_NEGATIVE)
    lapse_rate: Real = parameter(PROBABILITY)
    volume: Real = parameter(POSITIVE)

    def rate(self, premium: Array) -> Array:
        return self.volume / (1 - self.lapse_rate + self.lapse_rate * premium**self.slope)

    def ceiling(self, lower: Array, upper: Array) -> Array:
        return upper


class DemandFit(Result):
    """The response of renewals to price.

    Attributes:
        slope: The coefficient of ln(offer / last premium) in the log-odds of a lapse.
        stderr: Its standard error.
        elasticity: Of the number who renew, at the prices that were offered.
        price_range: The 5th and 95th percentile of the price ratio. Beyond, nothing is known.
        usable: Whether the slope is above 0 by two standard errors. `message` says it in words.
        covariance: Of the fields of `curve`, in their order.
    """

    slope: Scalar
    stderr: Scalar
    elasticity: Scalar
    price_range: Float[Array, "2"]
    usable: Bool[Array, ""]
    covariance: Float[Array, "3 3"]
    _fields: Float[Array, "3"] = dataclasses.field(repr=False)
    _layout: Any = dataclasses.field(default=None, repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the controls were read."""
        return self._layout.notes

    @property
    def message(self) -> str:
        """Why the fit must drive no decision, or "" if it may."""
        if self.usable:
            return ""
        if not self.ok:
            return f"The fit of demand failed: {Status(int(self.status)).name}."
        found = (
            f"The slope of lapses in price, {self.slope:.3g} with standard error {self.stderr:.2g}"
        )
        if self.slope < -2 * self.stderr:
            return (
                f"{found}, has the wrong sign: dearer seems to keep customers. "
                "Add as factors whatever decided the price changes."
            )
        sign = "has the wrong sign and " if self.slope < 0 else ""
        return f"{found}, {sign}is within two standard errors of zero: it shows no effect of price."

    @property
    def curve(self) -> RenewalDemand:
        """The share who renew, as `competition.Model` takes it.

        At an unchanged price it has the book's own retention and elasticity. It is NaN if a traced
        fit is not `usable`.

        Raises:
            ValueError: If the fit is not `usable`.
        """
        known = concrete(self)
        if known is not None and known.usable.ndim == 0 and not known.usable:
            raise ValueError(known.message)
        values = self._fields * jnp.where(self.usable, 1.0, jnp.nan)[..., None]
        fields = zip(("slope", "lapse_rate", "volume"), jnp.unstack(values, axis=-1), strict=True)
        return replace_fields(RenewalDemand(1.0, 0.5, 1.0), dict(fields))

    @property
    def estimate(self) -> RenewalDemand:
        """`curve`, by the name under which `propagate` reads a fit."""
        return self.curve

    def __repr__(self) -> str:
        known = concrete(self)
        one = known is not None and np.ndim(known.usable) == 0
        return f"{super().__repr__()}\n{known.message if one else ''}".strip()


def demand(
    lapsed: Numbers, price_ratios: Numbers, factors: Any = None, *, tolerance: float | None = None
) -> DemandFit:
    """Fit the response of lapses to price, from a row for each offer of renewal.

    Insurers do not change prices at random. Unless `factors` holds whatever decided the changes,
    the slope is biased, and may even have the wrong sign.

    Args:
        lapsed: 1 if the policy lapsed, and 0 if it was renewed.
        price_ratios: The offer over the last premium.
        factors: Controls, as for `tariff`. A shrunk control would leave some of its bias, so
            levels are shrunk only where they average under 200 rows.
        tolerance: The largest estimated relative error of the odds that counts as `OK`.

    Raises:
        ValueError: If all rows have the same price ratio, or the same outcome.
    """
    lapsed = column("lapsed", lapsed, PROBABILITY)
    ratios = column("price_ratios", price_ratios, POSITIVE, lapsed.size)
    for name, values in ("lapsed", concrete(lapsed)), ("price_ratios", concrete(ratios)):
        if values is not None and np.ptp(np.asarray(values)) == 0:
            raise ValueError(f"{name} is the same in every row, so price has no effect to fit")
    columns, used = columns_of(factors), np.ones(lapsed.size, bool)
    count_rows(named(columns), used.size)
    entries, notes = read(columns, used, lambda size: size * _QUOTES_A_LEVEL > used.size, True)
    # The price is the first curve, a line through two knots. The kernel puts the rows on it.
    midway = Placed(np.zeros(used.size, np.int32), np.full(used.size, 0.5))
    price = Entry(Curve("price ratio", (-1.0, 1.0), None, False, False), midway, False)
    layout, matrix = build([price, *entries], notes, used)
    matrix, limit = in_precision_of((lapsed, ratios), (matrix, tolerance))
    return dataclasses.replace(_estimate(lapsed, ratios, matrix, limit), _layout=layout)


class _Lapses(Family):
    lapsed: Array
    offset: Array

    @property
    def start(self) -> Array:
        return jnp.zeros(0, self.lapsed.dtype)

    def loss(self, eta: Array, hidden: Array, anchor: Any) -> Array:
        return (jax.nn.softplus(eta + self.offset) - self.lapsed * (eta + self.offset)).sum()

    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        return jax.nn.sigmoid(eta + self.offset) * jax.nn.sigmoid(-eta - self.offset), None


@kernel(lapsed=PROBABILITY, ratios=POSITIVE, tolerance=POSITIVE)
def _estimate(lapsed: Array, ratios: Array, matrix: Matrix, tolerance: Array | None) -> DemandFit:
    ratios = jnp.broadcast_to(ratios, lapsed.shape)
    logs, share = jnp.log(ratios), lapsed.mean()
    centre, spread = logs.mean(), logs.std()
    shares = matrix.rows.shares.at[0].set((1 + (logs - centre) / spread) / 2)
    matrix = matrix._replace(rows=matrix.rows._replace(shares=shares))
    family = _Lapses(lapsed, jnp.log(share / (1 - share)))
    # A vague prior keeps a level without lapses finite. The intercept and the slope have none.
    vague = jnp.full(matrix.blocks.size, max(1e-4, 30 * epsilon(logs) ** 0.5), logs.dtype)
    fit = regress(matrix, family, tolerance, vague.at[:2].set(0))

    def response(coefficients: Array, log_ratios: Array | float) -> Array:
        """The slope, and the lapse rate and the retention of a curve that matches the book here."""
        slope = coefficients[1] / spread
        odds = family.offset + matrix.times(coefficients) + slope * (log_ratios - logs)
        staying = jax.nn.sigmoid(-odds)
        return jnp.stack([slope, staying @ (1 - staying) / staying.sum(), staying.mean()])

    jacobian, fields = jax.jacrev(lambda x: (response(x, 0.0),) * 2, has_aux=True)(fit.coefficients)
    whitened = jax.vmap(fit.covariance.whiten)(jacobian)
    covariance = whitened @ whitened.T
    slope, stderr = fields[0], jnp.sqrt(covariance[0, 0])
    constant = (ratios.min() == ratios.max()) | (share == 0) | (share == 1)
    return DemandFit(
        slope,
        stderr,
        -slope * response(fit.coefficients, logs)[1],
        jnp.quantile(ratios, jnp.array([0.05, 0.95], logs.dtype)),
        slope > 2 * stderr,
        covariance,
        fields,
        status=first_failure(
            (constant | fit.aliased, Status.INVALID_INPUT), (~fit.converged, Status.NOT_CONVERGED)
        ),
    )
