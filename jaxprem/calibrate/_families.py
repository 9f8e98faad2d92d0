"""Where the search for each family starts, and the coordinates in which it runs.

Losses are in the unit of their `Frame`. Truncation lets a family slide along a ridge towards
another, as a lognormal or a Weibull does towards a power law. The coordinates keep the hazard at 1
fixed along each such ridge, which makes it straight, and so easy for Newton's method.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.nn import softplus

from ..distributions import (
    BetaPrime,
    Burr,
    Distribution,
    Exponential,
    Gamma,
    InverseGamma,
    InverseGaussian,
    LogLogistic,
    LogNormal,
    Pareto,
    Weibull,
)
from ._frame import Frame
from ._likelihood import average, safe_sqrt


class Family(NamedTuple):
    """How to fit one family.

    Attributes:
        logs: The logs of its fields, from a frame and the coordinates.
        money: The power of the unit of money in each field.
        starts: Rows of coordinates. One is enough where the likelihood has one peak.
        half_gap: For a family with two sufficient statistics: the t for which two losses, t either
            side of the mean in logs, share them with centred log losses of the given weights.
    """

    logs: Callable[..., list[Array]]
    money: tuple[int, ...]
    starts: Callable[[Frame], list[list[Any]]]
    half_gap: Callable[[Array, Array], Array] | None = None


def _same_variance(logs: Array, weights: Array) -> Array:
    return safe_sqrt(average(logs**2, weights))


def _same_mean(logs: Array, weights: Array) -> Array:
    return 2 * jnp.arcsinh(safe_sqrt(average(jnp.expm1(logs) - logs, weights) / 2))


def _lognormal(frame: Frame, slope: Array, width: Array) -> list[Array]:
    return [slope * frame.spread * jnp.exp(2 * width), width + jnp.log(frame.spread)]


def _gamma(frame: Frame, log_shape: Array, hazard: Array) -> list[Array]:
    return [log_shape, hazard + softplus(log_shape) - frame.log_mean]


def _gamma_starts(frame: Frame) -> list[list[Any]]:
    return [[-2 * jnp.log(frame.spread), -jnp.log1p(frame.spread**2)]]


def _weibull(frame: Frame, power: Array, hazard: Array) -> list[Array]:
    return [power - jnp.log(frame.spread), (power - hazard) * frame.spread * jnp.exp(-power)]


def _weibull_starts(frame: Frame) -> list[list[Any]]:
    # The shape that matches the spread, unless one outlier would then swamp the likelihood.
    power = -jnp.log(jnp.maximum(frame.top / (8 * frame.spread), 0.8))
    return [[power, power - 0.5]]


def _pareto(frame: Frame, log_scale: Array, hazard: Array) -> list[Array]:
    return [hazard + softplus(log_scale), log_scale]


def _pareto_starts(frame: Frame) -> list[list[Any]]:
    hazard = -jnp.log1p(frame.spread)
    return [[0, hazard], [-2 - 2 * frame.spread, hazard], [frame.top + 2, -frame.log_mean]]


def _burr(frame: Frame, power: Array, place: Array, hazard: Array) -> list[Array]:
    outer = hazard - power + softplus(place * jnp.exp(power))
    return [outer, power - jnp.log(frame.spread), place * frame.spread]


def _burr_starts(frame: Frame) -> list[list[Any]]:
    # The last has a sharp knee at the least loss, where a likelihood often has a second peak.
    return [[0.5, 0, 0], [0, 3, -0.3], [-0.5, -2, 0], [2.5, frame.bottom / frame.spread, 0]]


def _log_logistic(frame: Frame, power: Array, place: Array) -> list[Array]:
    return [power - jnp.log(frame.spread), place * frame.spread]


def _log_shape(frame: Frame) -> Array:
    """About the log of the shape of a gamma whose log has the frame's spread."""
    return jnp.log1p(frame.spread) - 2 * jnp.log(frame.spread)


def _inverse_gamma(frame: Frame, log_shape: Array, place: Array) -> list[Array]:
    return [log_shape, log_shape + place * jnp.minimum(frame.spread, 1)]


def _inverse_gamma_starts(frame: Frame) -> list[list[Any]]:
    # The least loss must not swamp the likelihood, as it does when the scale is far above it.
    place = jnp.minimum(frame.bottom + 2, 0) / jnp.minimum(frame.spread, 1)
    return [[_log_shape(frame), place]]


def _inverse_gaussian(frame: Frame, place: Array, log_shape: Array) -> list[Array]:
    return [frame.log_mean + place * jnp.minimum(frame.spread, 1), log_shape]


def _inverse_gaussian_starts(frame: Frame) -> list[list[Any]]:
    return [[0, jnp.minimum(frame.bottom + 2, 0) - 2 * jnp.log(frame.spread)]]


def _beta_prime(frame: Frame, first: Array, second: Array, place: Array) -> list[Array]:
    return [first, second, first - second + place * jnp.minimum(frame.spread, 1)]


def _beta_prime_starts(frame: Frame) -> list[list[Any]]:
    return [[_log_shape(frame) + 0.7, _log_shape(frame) + 0.7, 0]]


FAMILIES: dict[type, Family] = {
    Exponential: Family(lambda frame, x: [x - frame.log_mean], (-1,), lambda _: [[0]], _same_mean),
    Gamma: Family(_gamma, (0, -1), _gamma_starts, _same_mean),
    LogNormal: Family(_lognormal, (1, 0), lambda _: [[0, 0]], _same_variance),
    Weibull: Family(_weibull, (0, 1), _weibull_starts),
    Pareto: Family(_pareto, (0, 1), _pareto_starts),
    Burr: Family(_burr, (0, 0, 1), _burr_starts),
    LogLogistic: Family(_log_logistic, (0, 1), lambda _: [[0.6, 0]]),
    InverseGamma: Family(_inverse_gamma, (0, 1), _inverse_gamma_starts),
    InverseGaussian: Family(_inverse_gaussian, (1, 1), _inverse_gaussian_starts),
    BetaPrime: Family(_beta_prime, (0, 0, 1), _beta_prime_starts),
}


def check_family(family: Any) -> None:
    """Raise `ValueError` unless `family` is a class or a distribution that can be fitted."""
    if isinstance(family, Distribution):
        if family.atoms()[0].size:
            raise ValueError(
                f"family must have a density, but this {type(family).__name__} has atoms: "
                "fit its density to the other losses"
            )
    elif not (isinstance(family, type) and family in FAMILIES):
        names = ", ".join(known.__name__ for known in FAMILIES)
        raise ValueError(
            f"family must be one of the classes {names}, got {family!r}; for any other, pass a "
            "distribution to start from, such as GeneralizedPareto(0.1, 1000)"
        )
