"""The market's average premium p̄, as a diffusion of x = log p̄: dx = b(x, t)dt + σ(x, t)dZ.

Over a short step, b is taken as linear in x and σ as constant, which makes x normal. For the
lognormal and the mean-reverting market that is exact over any step.
"""

import abc
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import (
    LOG_SQRT_TWO_PI,
    NON_NEGATIVE,
    POSITIVE,
    REAL,
    Numbers,
    Parameters,
    Real,
    as_floats,
    as_module,
    component,
    concrete,
    elementwise,
    exprel,
    kernel,
    parameter,
    scan,
)


class Market(Parameters):
    """A process for the market's average premium, which starts at `price` at time 0."""

    gaussian: ClassVar[bool] = False
    price: Real = parameter(POSITIVE)

    @abc.abstractmethod
    def log_dynamics(self, log_price: Array, time: Array) -> tuple[Array, Array]:
        """The drift b and volatility σ of the log price, in the shape of `log_price`."""

    def sample(self, key: Array, times: Numbers) -> Array:
        """One path of prices at `times`, which start from 0 or later and never fall."""
        return _sample(self, key, _series(times, strictly=False))

    def log_likelihood(self, prices: Numbers, times: Numbers) -> Array:
        """The log density of `prices` seen at rising `times`, given the first of them.

        `price` plays no part. For an `ItoMarket` this is an approximation for short gaps.
        """
        return _log_likelihood(self, prices, _series(times, strictly=True))


class LogNormalMarket(Market):
    """dp̄ = μp̄·dt + σp̄·dZ.

    Attributes:
        price: p̄(0), in money for a unit of exposure and of time.
        drift: The growth rate μ of the mean price.
        volatility: σ ≥ 0. It changes neither the best strategy nor its value.
    """

    gaussian: ClassVar[bool] = True
    price: Real = parameter(POSITIVE, default=1.0)
    drift: Real = parameter(REAL, default=0.0)
    volatility: Real = parameter(NON_NEGATIVE, default=0.0)

    def log_dynamics(self, log_price: Array, time: Array) -> tuple[Array, Array]:
        ones = jnp.ones_like(log_price)
        return (self.drift - self.volatility**2 / 2) * ones, self.volatility * ones


class MeanRevertingMarket(Market):
    """d log p̄ = speed·(log level − log p̄)dt + volatility·dZ.

    Attributes:
        price: p̄(0), in money for a unit of exposure and of time.
        level: The price that the market returns to.
        speed: The rate of return, ≥ 0.
        volatility: Of the log price, ≥ 0.
    """

    gaussian: ClassVar[bool] = True
    level: Real = parameter(POSITIVE)
    speed: Real = parameter(NON_NEGATIVE)
    volatility: Real = parameter(NON_NEGATIVE)

    def log_dynamics(self, log_price: Array, time: Array) -> tuple[Array, Array]:
        drift = self.speed * (jnp.log(self.level) - log_price)
        return drift, self.volatility * jnp.ones_like(log_price)


class ItoMarket(Market):
    """dp̄ = drift(p̄, t)·dt + diffusion(p̄, t)·dZ, for a price that stays above 0.

    Attributes:
        price: p̄(0), in money for a unit of exposure and of time.
        drift: The paper's m, a function of one price and one time.
        diffusion: The paper's s, likewise. Both are in money, not relative to the price.
    """

    drift: Callable[[Array, Array], Array] = component(eqx.Module)
    diffusion: Callable[[Array, Array], Array] = component(eqx.Module)

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion"):
            object.__setattr__(self, name, as_module(f"ItoMarket.{name}", getattr(self, name), 2))
        super().__post_init__()

    def log_dynamics(self, log_price: Array, time: Array) -> tuple[Array, Array]:
        price = jnp.exp(log_price)
        volatility = elementwise(self.diffusion, price, time) / price
        return elementwise(self.drift, price, time) / price - volatility**2 / 2, volatility


def linearised(market: Market, log_price: Array, time: Array) -> tuple[Array, Array, Array]:
    """b, ∂b/∂x and σ."""
    (drift, volatility), (slope, _) = jax.jvp(
        lambda x: market.log_dynamics(x, time), (log_price,), (jnp.ones_like(log_price),)
    )
    return drift, slope, volatility


def transition(
    market: Market, log_price: Array, time: Array, gap: Array
) -> tuple[Array, Array, Array]:
    """After `gap`, x has moved by `shift + volatility·√duration·N(0, 1)`: these three."""
    drift, slope, volatility = linearised(market, log_price, time + gap / 2)
    return drift * gap * exprel(slope * gap), volatility, gap * exprel(2 * slope * gap)


def advance(market: Market, log_price: Array, time: Array, gap: Array, noise: Array) -> Array:
    """The log price after `gap`, for a standard normal `noise`."""
    shift, volatility, duration = transition(market, log_price, time, gap)
    root = jnp.where(gap == 0, 0, jnp.sqrt(jnp.where(gap == 0, 1, duration)))
    return log_price + shift + volatility * root * noise


def _series(times: Numbers, strictly: bool) -> Array:
    array = as_floats("times", times)
    if array.ndim != 1:
        raise ValueError(f"times must be a list of numbers, got shape {array.shape}")
    if (known := concrete(array)) is not None:
        with jax.ensure_compile_time_eval():
            gaps = jnp.diff(known)
            if (gaps <= 0 if strictly else gaps < 0).any():
                raise ValueError(f"times must {'rise' if strictly else 'not fall'}, got {known}")
    return array


@kernel(times=NON_NEGATIVE)
def _sample(market: Market, key: Array, times: Array) -> Array:
    parts = 1 if market.gaussian else 32
    gaps = jnp.diff(times, prepend=jnp.zeros(1, times.dtype))
    steps = jnp.repeat(gaps / parts, parts)
    noise = jax.random.normal(key, steps.shape, times.dtype)

    def step(log_price: Array, inputs: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return (advance(market, log_price, *inputs),) * 2

    _, path = scan(step, jnp.log(market.price), (jnp.cumsum(steps) - steps, steps, noise))
    return jnp.where((gaps >= 0).all(), jnp.exp(path[parts - 1 :: parts]), jnp.nan)


@kernel(prices=POSITIVE, times=REAL)
def _log_likelihood(market: Market, prices: Numbers, times: Array) -> Array:
    x = jnp.log(jnp.asarray(prices))
    if x.shape != times.shape or x.size < 2:
        raise ValueError(
            f"prices and times must be lists of one length, at least 2, "
            f"got shapes {x.shape} and {times.shape}"
        )
    shift, volatility, duration = transition(market, x[:-1], times[:-1], jnp.diff(times))
    spread = jnp.abs(volatility) * jnp.sqrt(duration)
    surprise = (jnp.diff(x) - shift) / spread
    return -(surprise**2 / 2 + jnp.log(spread) + LOG_SQRT_TWO_PI + x[1:]).sum()
