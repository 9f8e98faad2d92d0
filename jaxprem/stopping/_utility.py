"""Utilities of the capital u ≥ 0 at stopping. Ruin pays 0, so none is negative."""

import jax.numpy as jnp
from jax import Array

from ..numerics import POSITIVE, Parameters, Real, parameter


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
