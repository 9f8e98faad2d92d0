"""Utilities of the capital u ≥ 0 at stopping. Ruin pays 0, so none is negative."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import POSITIVE, Parameters, Real, elementwise, parameter
from ._roughness import Roughness


class LinearUtility(Parameters):
    """g(u) = u: the expected capital, with ruin counted as 0."""

    def __call__(self, capital: Array) -> Array:
        return capital


class ExponentialUtility(Parameters):
    """g(u) = 1 − exp(−`risk_aversion`·u), for a risk aversion above 0, in 1/money."""

    risk_aversion: Real = parameter(POSITIVE)

    def __call__(self, capital: Array) -> Array:
        return -jnp.expm1(-self.risk_aversion * capital)


class PowerUtility(Parameters):
    """g(u) = u^`exponent`, for an exponent above 0. Below 1 it is averse to risk."""

    exponent: Real = parameter(POSITIVE)

    def __call__(self, capital: Array) -> Array:
        return capital**self.exponent


class LogUtility(Parameters):
    """g(u) = log(1 + u/`scale`), for a scale above 0, in money."""

    scale: Real = parameter(POSITIVE)

    def __call__(self, capital: Array) -> Array:
        return jnp.log1p(capital / self.scale)


def is_known_smooth(utility: Callable[[Array], Array]) -> bool:
    """Whether it is one of the above. A user's own may have kinks and peaks, and is probed."""
    return type(utility) in (LinearUtility, ExponentialUtility, PowerUtility, LogUtility)


class Continued(NamedTuple):
    """g over an array, turned about its value at 0 so that it can be interpolated up to there."""

    utility: Callable[[Array], Array]
    at_zero: Scalar
    slope: Scalar  # there, which may be infinite
    roughness: Roughness | None = None

    @classmethod
    def of(cls, utility: Callable[[Array], Array], dtype: jnp.dtype) -> "Continued":
        """The continuation of `utility`."""
        zero = jnp.zeros((), dtype)
        fixed = functools.partial(elementwise, jax.lax.stop_gradient(utility))
        return cls(utility, elementwise(utility, zero), jax.jvp(fixed, (zero,), (zero + 1,))[1])

    def __call__(self, capital: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        steep, below = (capital == 0) & ~jnp.isfinite(self.slope), capital < 0
        mirrored = jnp.where(steep, 1, jnp.where(below, -capital, capital))
        value = jnp.vectorize(lambda u: jnp.asarray(self.utility(u), u.dtype))(mirrored)
        return jnp.where(steep, self.at_zero, jnp.where(below, 2 * self.at_zero - value, value))
