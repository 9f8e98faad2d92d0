"""The credibility model, and the objectives that its premium weights minimise.

Period t has exposure w. Before it the policy has used exposure u and has r = W − u to run, and h
has been seen, history included. The predictor β gives the experience the credibility
z = a²h/(s² + a²h), and the premium is α·B with B = (claims so far) + r·β. With X the period's
claims and ρ = s² + r·a²(1 − z):

    E[B²] = W²μ² + s²u + a²(u² + 2ur + r²z)
    E[B·X] = (w/W)(E[B²] − uρ)
    E(B − ΣX)² = rρ
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import (
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Numbers,
    OptionalReal,
    Parameters,
    Real,
    Result,
    count,
    divide,
    kernel,
    parameter,
)

Target = Literal["claims", "anticipation"]


class Model(Parameters):
    """A policy that runs for several periods, in a Bühlmann-Straub portfolio.

    Attributes:
        mean: The portfolio's mean claims for a unit of exposure, μ > 0.
        between: The variance between risks, a² ≥ 0.
        within: The variance within a risk for a unit of exposure, s² ≥ 0.
        periods: The policy's length T, up to 1,000. Static.
        history: The number m of periods observed before it starts, up to 10,000. Static.
        exposures: The `history + periods` exposures, by default all 1. A 0 in the history marks
            a missing period.
    """

    mean: Real = parameter(POSITIVE)
    between: Real = parameter(NON_NEGATIVE)
    within: Real = parameter(NON_NEGATIVE)
    periods: int = count(1, 1_000)
    history: int = count(0, 10_000, default=0)
    exposures: Float[OptionalReal, "all_periods"] = parameter(NON_NEGATIVE, ndim=1, default=None)

    def relations(self) -> Iterable[tuple[Array, str]]:
        if self.exposures is None:
            return
        if self.exposures.size != self.history + self.periods:
            raise ValueError(
                f"Model.exposures must hold history + periods = {self.history + self.periods} "
                f"numbers, got {self.exposures.size}"
            )
        yield (
            self.exposures[self.history :].sum() > 0,
            "exposures must be above 0 in some period after the history, got {exposures}",
        )


class Solution(Result):
    """The best premium weights.

    Attributes:
        weights: α for each period. They sum to 1, and never fall behind the exposure used.
        risk: The objective at these weights, in money squared.
        target: The objective that was minimised.
    """

    weights: Float[Array, "periods"]
    risk: Scalar
    target: Target = eqx.field(static=True)

    @property
    def value(self) -> Scalar:
        """The objective at the optimum, as every model calls it. Here that is `risk`."""
        return self.risk


def all_exposures(model: Model) -> Array:
    """The exposure of each period, history first."""
    if model.exposures is None:
        return jnp.ones(model.history + model.periods, model.mean.dtype)
    return model.exposures


def check_weights(model: Model, weights: Numbers) -> Array:
    """`weights`, if their last axis has one for each period."""
    weights = jnp.asarray(weights)
    if weights.shape[-1:] != (model.periods,):
        raise ValueError(
            f"weights must hold {model.periods} numbers, one a period, got shape {weights.shape}"
        )
    return weights


class Terms(NamedTuple):
    """The symbols of this module's equations, in units where W = 1 and Wμ = 1.

    Raw amounts would put fourth powers of money beyond float32.
    """

    unit: Array  # Wμ
    between: Array
    within: Array
    share: Array  # w
    used: Array  # u
    remaining: Array  # r
    spread: Array  # s² + a²h
    credibility: Array  # z
    complement: Array  # 1 − z


def terms(model: Model) -> Terms:
    """The model's `Terms`, one element for each period of the policy."""
    exposures = all_exposures(model)
    total = exposures[model.history :].sum()
    share = exposures[model.history :] / total
    used = jnp.cumulative_sum(share[:-1], include_initial=True)
    seen = used + exposures[: model.history].sum() / total
    between = model.between / model.mean / model.mean
    within = model.within / model.mean / (model.mean * total)
    spread = within + between * seen
    return Terms(
        model.mean * total,
        between,
        within,
        share,
        used,
        jnp.cumsum(share[::-1])[::-1],
        spread,
        divide(between * seen, spread),
        divide(within, spread, 1.0),
    )


class Quadratic(NamedTuple):
    """An objective as Σ (base + 2·slope·x + curvature·x²), for x = α − w/W."""

    base: Array
    slope: Array
    curvature: Array

    def change(self, shift: Array) -> Array:
        """The objective for x = `shift` less that for x = 0, in the units of `Terms`."""
        return ((2 * self.slope + self.curvature * shift) * shift).sum()


def quadratic(t: Terms, target: Target) -> Quadratic:
    """The target's objective about the pro-rata weights, where no large terms cancel."""
    doubt = t.remaining * t.between * t.complement
    rho = t.within + doubt
    if target == "anticipation":
        curvature = t.remaining * rho
        return Quadratic(curvature * t.share**2, curvature * t.share, curvature)
    if target != "claims":
        raise ValueError(f'target must be "claims" or "anticipation", got {target!r}')
    known = t.used * (t.used + 2 * t.remaining) + t.remaining**2 * t.credibility
    slope = t.share * t.used * rho
    base = t.share * (slope + t.share * doubt + t.within)
    return Quadratic(base, slope, 1 + t.within * t.used + t.between * known)


def risk(t: Terms, target: Target, weights: Array) -> Array:
    """The objective in money squared, for one set of weights."""
    form = quadratic(t, target)
    if target == "anticipation":  # here small weights would cancel against the base
        return (form.curvature * weights**2).sum() * t.unit * t.unit
    return (form.base.sum() + form.change(weights - t.share)) * t.unit * t.unit


@kernel(weights=REAL)
def objective(
    model: Model, weights: Float[Numbers, "*batch periods"], target: Target = "claims"
) -> Float[Array, "*batch"]:
    """The expected sum of squared misses of the premiums, whether or not the weights are solvent.

    The paper's (7) and (16).

    Args:
        model: The policy.
        weights: α for each period, on the last axis.
        target: `"claims"` for Σ E(Pₜ − Xₜ)², or `"anticipation"` for Σ E(Pₜ − αₜ·ΣX)².
    """
    t = terms(model)
    each = jnp.vectorize(lambda alpha: risk(t, target, alpha), signature="(t)->()")
    return each(check_weights(model, weights))
