"""Reservation prices R(α, β) for one contract, and their inverses in α and in β.

Each rises with both the frequency α and the risk aversion β. Money is in the contract's own unit.
"""

import abc
import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import Distribution
from ..numerics import divide, elementwise, find_root
from ._laws import reach, safe_log, slack


def times(factor: Array, moment: Array) -> Array:
    """A product in which 0 times an infinite moment is 0."""
    return factor * jnp.where((factor == 0) & (moment == jnp.inf), 0, moment)


def safe_sqrt(x: Array) -> Array:
    """√x, with a finite derivative at 0."""
    return jnp.where(x == 0, 0, jnp.sqrt(jnp.where(x == 0, 1, x)))


class Prices(eqx.Module):
    """What every principle gives. `mean` is x₁, and `slope` scales the first-order loading."""

    proportional: ClassVar[bool] = True  # R is α times a function of β
    linear: ClassVar[bool] = True  # R is a straight line in β
    own: ClassVar[bool] = False  # R comes from a user's function, which may level off or jump

    mean: Array
    slope: Array

    @abc.abstractmethod
    def loading(self, frequency: Array, aversion: Array) -> Array:
        """R − αx₁."""

    def __call__(self, frequency: Array, aversion: Array) -> Array:
        return times(frequency, self.mean) + self.loading(frequency, aversion)

    def least_frequency(self, premium: Array, aversion: Array) -> Array:
        """The α from which a customer of this risk aversion buys."""
        return premium / self(jnp.ones_like(aversion), aversion)

    def least_aversion(self, premium: Array, frequency: Array) -> Array:
        """The β from which a customer of this frequency buys: 0 if all do, inf if none does."""
        everyone = premium <= self(frequency, jnp.zeros_like(frequency)) * (1 + slack(premium))
        loading = self._just_below(premium) - frequency * self.mean
        return jnp.where(everyone, 0, self._invert(loading, frequency))

    def _just_below(self, premium: Array) -> Array:
        """Where a user's price is level, its inverse must find the first of those who pay it."""
        return premium * (1 - slack(premium)) if self.own else premium

    def _invert(self, loading: Array, frequency: Array) -> Array:
        return divide(loading, self.loading(frequency, jnp.ones_like(frequency)), jnp.inf)

    def infinite_from(self) -> Array:
        """The β above which the price is infinite."""
        return jnp.where(self.slope == jnp.inf, 0, jnp.full_like(self.mean, jnp.inf))

    def exact_to(self) -> Array | None:
        """The β above which the price is only a lower bound, if there is one."""
        return None

    def outgrows(self, aversion: Distribution) -> Array:
        """Whether β's tail is known to give the price an infinite mean."""
        return (aversion.tail_index() <= 1) & (self.slope > 0) & (not self.own)


class Linear(Prices):
    """R = α(x₁ + slope·β)."""

    def loading(self, frequency: Array, aversion: Array) -> Array:
        return times(frequency * aversion, self.slope)


class SquareRoot(Prices):
    """R = αx₁ + slope·β·√α."""

    proportional: ClassVar[bool] = False

    def loading(self, frequency: Array, aversion: Array) -> Array:
        return times(safe_sqrt(frequency) * aversion, self.slope)

    def least_frequency(self, premium: Array, aversion: Array) -> Array:
        half = self.slope * aversion / 2
        return divide(premium, half + jnp.hypot(half, safe_sqrt(self.mean * premium))) ** 2


class _Curved(Prices):
    """R = α(x₁ + a rising function of β), inverted numerically."""

    linear: ClassVar[bool] = False

    @abc.abstractmethod
    def _for_each_claim(self, aversion: Array) -> Array: ...

    def loading(self, frequency: Array, aversion: Array) -> Array:
        return frequency * self._for_each_claim(aversion)

    def _invert(self, loading: Array, frequency: Array) -> Array:
        scale = jax.lax.stop_gradient(divide(1.0, self.slope, 1.0))
        return _least(self._for_each_claim, divide(loading, frequency, jnp.inf), scale)


def _least(rising: Callable[[Array], Array], wanted: Array, scale: Array) -> Array:
    """Where a function reaches `wanted`: 0 or inf if not within a factor e³⁰ of `scale`."""
    least, middle, most = (rising(scale * math.exp(y)) for y in (-30, 0, 30))
    inside = (wanted > least) & (wanted < most)
    target = jnp.where(inside, wanted, jax.lax.stop_gradient(middle))

    def excess(y: Array) -> Array:
        return jnp.log1p(rising(scale * jnp.exp(y))) - jnp.log1p(target)

    y, _ = find_root(excess, jnp.full_like(target, -30), jnp.full_like(target, 30))
    return jnp.where(inside, scale * jnp.exp(y), jnp.where(wanted <= least, 0, jnp.inf))


def _capped(fn: Callable[..., Array], *args: Array) -> Array:
    """A user's function, high enough to put any premium within reach but never overflowing."""
    most = math.exp(reach(args[0]) + 10)
    capped = ~(elementwise(fn, *jax.lax.stop_gradient(args)) < most)
    return jnp.where(capped, most, elementwise(fn, *(jnp.where(capped, 1, x) for x in args)))


class Own(Prices):
    """R = `price(α, β)` for a user's own principle, inverted numerically in both."""

    proportional: ClassVar[bool] = False
    linear: ClassVar[bool] = False
    own: ClassVar[bool] = True

    price: Callable[[Array, Array], Array]

    def __call__(self, frequency: Array, aversion: Array) -> Array:
        return _capped(self.price, *jnp.broadcast_arrays(frequency, aversion))

    def loading(self, frequency: Array, aversion: Array) -> Array:
        return self(frequency, aversion) - times(frequency, self.mean)

    def least_frequency(self, premium: Array, aversion: Array) -> Array:
        wanted = self._just_below(premium)
        least = _least(lambda alpha: self(alpha, aversion), wanted, jnp.ones_like(premium))
        return jnp.minimum(least, math.exp(reach(premium)))

    def _invert(self, loading: Array, frequency: Array) -> Array:
        premium = loading + frequency * self.mean
        return _least(lambda beta: self(frequency, beta), premium, jnp.ones_like(self.mean))


class Loaded(_Curved):
    """R = α(x₁ + slope·ω(β)) for a user's own ω."""

    own: ClassVar[bool] = True

    omega: Callable[[Array], Array]

    def _for_each_claim(self, aversion: Array) -> Array:
        return self.slope * _capped(self.omega, aversion)


class Series(_Curved):
    """R = α(x₁ + slope·β + Σ cₖ·(rate·β)ᵏ), for k from 2 and `log_terms` = log cₖ.

    The whole series diverges from β = `radius`, and grows like e^{growth·β}.
    """

    rate: Array
    log_terms: Array
    radius: Array
    growth: Array

    def _for_each_claim(self, aversion: Array) -> Array:
        x = self.rate * aversion
        column = (-1,) + (1,) * x.ndim
        powers = jnp.arange(2, self.log_terms.size + 2, dtype=x.dtype).reshape(column)
        logs = self.log_terms.reshape(column) + powers * safe_log(x)[None]
        higher = jnp.exp(jnp.minimum(logs, reach(x) + 10)).sum(0)
        return times(aversion, self.slope) + jnp.where(x > 0, higher, 0)

    def infinite_from(self) -> Array:
        return self.radius

    def exact_to(self) -> Array:
        last = (math.log(1e-11) - self.log_terms[-1]) / (self.log_terms.size + 1)
        capped = (reach(last) + 10 - self.log_terms) / jnp.arange(
            2, self.log_terms.size + 2, dtype=last.dtype
        )
        return divide(jnp.exp(jnp.minimum(last, capped.min())), self.rate, jnp.inf)

    def outgrows(self, aversion: Distribution) -> Array:
        rate = aversion.tail_rate()
        return (rate <= self.growth) & (rate < jnp.inf) & (self.slope > 0)
