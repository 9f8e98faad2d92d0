"""One law for the body of the losses, and another for their tail."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ..numerics import Real, between, component, log1mexp, positive
from ._base import Distribution, Rule
from ._custom import Custom


class Spliced(Custom):
    """With probability `weight`, `body` given Z ≤ threshold; otherwise `tail` given Z > threshold.

    For threshold t > 0 and weight w in (0, 1), P(Z ≤ x) = w·F_body(x)/F_body(t) up to t, and
    P(Z > x) = (1 − w)·S_tail(x)/S_tail(t) beyond. Both parts are laws of the whole loss, with
    densities, and the density may jump at t. A fit holds the threshold.
    """

    body: Distribution = component(Distribution)
    tail: Distribution = component(Distribution)
    threshold: Real = positive()
    weight: Real = between(0, 1)
    held: ClassVar[tuple[str, ...]] = ("threshold",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.body.atoms()[0].size or self.tail.atoms()[0].size:
            raise ValueError(
                "Spliced joins two densities; for observed losses below a fitted tail, use "
                "Mixture([w, 1 - w], [Empirical(small), GeneralizedPareto(xi, scale, threshold)])"
            )

    def relations(self) -> Iterable[tuple[Array, str]]:
        log_below, log_above = self._shares()
        yield log_below > -jnp.inf, "the body has no probability below the threshold {threshold}"
        yield log_above > -jnp.inf, "the tail has no probability above the threshold {threshold}"

    def _shares(self) -> tuple[Array, Array]:
        """log F_body(t) and log S_tail(t)."""
        return log1mexp(self.body.log_sf(self.threshold)), self.tail.log_sf(self.threshold)

    def log_sf(self, x: Any) -> Array:
        log_below, log_above = self._shares()
        body = jnp.log1p(-self.weight * self.body.cdf(x) / jnp.exp(log_below))
        tail = jnp.log1p(-self.weight) + self.tail.log_sf(x) - log_above
        return jnp.where(x <= self.threshold, body, tail)

    def log_prob(self, x: Any) -> Array:
        log_below, log_above = self._shares()
        body = jnp.log(self.weight) + self.body.log_prob(x) - log_below
        tail = jnp.log1p(-self.weight) + self.tail.log_prob(x) - log_above
        return jnp.where(x <= self.threshold, body, tail)

    def inverse_log_sf(self, log_sf: Any) -> Array:
        (log_below, log_above), at_threshold = self._shares(), jnp.log1p(-self.weight)
        body = self.body.quantile(-jnp.expm1(log_sf) / self.weight * jnp.exp(log_below))
        tail = self.tail.inverse_log_sf(log_sf - at_threshold + log_above)
        return jnp.where(log_sf >= at_threshold, jnp.fmin(body, self.threshold), tail)

    def tail_index(self) -> Array:
        return self.tail.tail_index()

    def tail_rate(self) -> Array:
        return self.tail.tail_rate()

    def kinks(self) -> Array:
        return jnp.concatenate([self.body.kinks(), self.threshold[None], self.tail.kinks()])

    def quadrature(
        self, lower: Array | float = -math.inf, upper: Array | float = math.inf, points: int = 64
    ) -> Rule:
        cut = jnp.clip(self.threshold, lower, upper)
        below, above = (
            super().quadrature(lower, cut, points),
            super().quadrature(cut, upper, points),
        )
        return jnp.append(below[0], above[0]), jnp.append(below[1], above[1])
