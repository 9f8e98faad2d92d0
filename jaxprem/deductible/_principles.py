"""How a customer of claim frequency α and risk aversion β values cover for X = (min(Z, M) − K)⁺.

With interest r, x₁ = E[X] and x₂ = E[X²], each principle is a formula for the most she will pay.
"""

import abc
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from jaxtyping import Scalar

from ..distributions import Distribution, Split, split
from ..numerics import Parameters, as_module, divide, elementwise
from ._laws import landmarks, panels, safe_log, shares_of_sum
from ._prices import Linear, Loaded, Own, Prices, Series, SquareRoot, safe_sqrt, times

_SERIES_TERMS = 256


class Layer(NamedTuple):
    """What a customer is offered, for a `Principle` to price.

    Attributes:
        severity: The distribution of a loss Z.
        deductible: K.
        limit: M.
        interest: r.
        mean: x₁ = E[X], for the payment X = (min(Z, M) − K)⁺.
        square: x₂ = E[X²].
    """

    severity: Distribution
    deductible: Scalar
    limit: Scalar
    interest: Scalar
    mean: Scalar
    square: Scalar


class Cover(NamedTuple):
    """A contract. Its moments are divided by `unit`, a constant that equals x₁."""

    severity: Distribution
    deductible: Array
    limit: Array
    interest: Array
    unit: Array
    mean: Array
    square: Array


class Principle(Parameters):
    """The base of the rules by which customers set their reservation price.

    For a principle of your own, subclass it, declare any fields, and write `price`.
    """

    @abc.abstractmethod
    def price(self, layer: Layer, frequency: Scalar, risk_aversion: Scalar) -> Scalar:
        """The most that one customer pays for `layer`, in money.

        It must be at least 0, and must not fall as either her frequency or her aversion rises.
        """

    def _prices(self, cover: Cover) -> Prices:
        """The price with its inverses, found numerically."""
        return Own(cover.mean, cover.mean, jax.tree_util.Partial(_in_units, self, cover))


class _Known(Principle):
    """A principle that writes `_prices` itself, because it knows the inverses."""

    def price(self, layer: Layer, frequency: Scalar, risk_aversion: Scalar) -> Scalar:
        unit = jax.lax.stop_gradient(layer.mean)
        cover = Cover(*layer[:4], unit, layer.mean / unit, layer.square / unit)
        return unit * self._prices(cover)(jnp.asarray(frequency), jnp.asarray(risk_aversion))


def _in_units(principle: Principle, cover: Cover, frequency: Array, aversion: Array) -> Array:
    layer = Layer(*cover[:4], cover.mean * cover.unit, cover.square * cover.unit)
    return principle.price(layer, frequency, aversion) / cover.unit


class VariancePrinciple(_Known):
    """She pays up to αx₁ + βαr·x₂/2. Here β is per unit of money.

    The paper's (2.6).
    """

    def _prices(self, cover: Cover) -> Prices:
        return Linear(cover.mean, times(cover.interest / 2, cover.square))


class StandardDeviationPrinciple(_Known):
    """She pays up to αx₁ + β·√(αr·x₂/2). Here β is a pure number."""

    def _prices(self, cover: Cover) -> Prices:
        variance = times(cover.interest / 2, cover.square / cover.unit)
        return SquareRoot(cover.mean, safe_sqrt(variance))


class ExpectedValuePrinciple(_Known):
    """She pays up to (1 + ω(β))·αx₁.

    Attributes:
        loading: ω, a `jax.numpy` function that is never negative and never falls. By default
            ω(β) = β.
    """

    loading: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loading is not None:
            self.loading = as_module("ExpectedValuePrinciple.loading", self.loading)

    def relations(self) -> Iterable[tuple[Array, str]]:
        if self.loading is not None:
            omega = elementwise(self.loading, jnp.asarray([0, *np.geomspace(1e-6, 1e3, 91)]))
            rises = (omega[0] >= 0) & jnp.all(omega[1:] >= omega[:-1] * (1 - 1e-6))
            yield rises, "loading must be at least 0 and must not fall as risk aversion rises"

    def _prices(self, cover: Cover) -> Prices:
        if self.loading is None:
            return Linear(cover.mean, cover.mean)
        return Loaded(cover.mean, cover.mean, self.loading)


class RetainedRiskPrinciple(_Known):
    """The variance principle for a customer who also minds the risk that she keeps.

    The paper's Remark 4.

    She pays up to αx₁ + βαr·(x₂ + 2K·x₁ + 2(M − K)·E[(Z − M)⁺])/2.
    """

    def _prices(self, cover: Cover) -> Prices:
        limited = cover.limit < jnp.inf
        width = jnp.where(limited, cover.limit - cover.deductible, 0)
        above = cover.severity.excess_moment(1, cover.limit) / cover.unit
        covariance = times(cover.deductible, cover.mean) + times(width, above)
        return Linear(cover.mean, times(cover.interest / 2, cover.square + 2 * covariance))


class ExponentialPrinciple(_Known):
    """Exponential utility with γ = 2β: she pays up to (α/s)·∫₀ˢ (E[e^{tX}] − 1)/t dt, for s = γr.

    It solves the paper's (2.4).

    That is α·Σ sᵏ⁻¹·E[Xᵏ]/(k·k!), whose first two terms are the variance principle. It is finite
    only for light tails or under a limit.
    """

    def _prices(self, cover: Cover) -> Prices:
        law = split(cover.severity)
        scale = jax.lax.stop_gradient(cover.square)
        scale = jnp.where((scale > 0) & (scale < jnp.inf), scale, 1)
        orders = jnp.arange(3, _SERIES_TERMS + 1, dtype=scale.dtype)
        log_moments = _log_moments(law, cover, scale, orders) + jnp.log(scale) - jnp.log(cover.unit)
        largest = jnp.minimum(law.largest, cover.limit)
        diverges_at = jnp.where(cover.limit < jnp.inf, jnp.inf, cover.severity.tail_rate())
        bounds = (
            divide(diverges_at, 2 * cover.interest, jnp.inf),
            times(2 * cover.interest, largest - cover.deductible),
        )
        return Series(
            cover.mean,
            times(cover.interest / 2, cover.square),
            2 * cover.interest * scale,
            log_moments - jnp.log(orders) - gammaln(orders + 1),
            *jax.lax.stop_gradient(bounds),
        )


def _log_moments(law: Split, cover: Cover, scale: Array, orders: Array) -> Array:
    """log E[(X/scale)ᵏ] for each order k: a sum over atoms, and ∫ k·xᵏ⁻¹·P(X > x) dx."""
    k = orders[:, None]
    paid = (jnp.where(law.values > cover.limit, cover.limit, law.values) - cover.deductible) / scale
    weights, logs = [law.masses], [jnp.where(paid[None] > 0, k * safe_log(paid)[None], -jnp.inf)]
    # Knots halve towards both ends, since high powers live at the top and heavy tails near 0.
    halves = jnp.asarray([0, *0.5 ** np.arange(1, 21), *(1 - 0.5 ** np.arange(2, 9)), 1], k.dtype)
    for weight, part in law.parts:
        marks = landmarks(part, part.log_sf(cover.deductible))
        top = jnp.where(cover.limit < marks[-1], cover.limit, marks[-1])
        width = jnp.where(top > cover.deductible, top - cover.deductible, scale)
        fractions = jnp.clip((marks - cover.deductible) / width, 0, 1)
        nodes, lengths = panels(jnp.concatenate([fractions, halves]), 10)
        log_sf = part.log_sf(cover.deductible + width * nodes)
        log_height = k * jnp.log(width / scale) + (k - 1) * safe_log(nodes)[None] + log_sf[None]
        weights.append(weight * lengths)
        logs.append(jnp.log(k) + log_height)
    return shares_of_sum(jnp.concatenate(weights)[None], jnp.concatenate(logs, 1))[0]
