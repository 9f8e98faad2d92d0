"""What a survival function shows when it is followed out: its quantiles, its end and its decay.

Everything here is read off values, in ratios, so units do not matter and nothing has a derivative.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, Scalar

from ..numerics import bisect, epsilon
from ._base import Points

Curve = Callable[[Points], Points]

# How far from the median to the last finite value the tail is read, on a log scale.
_STATIONS = (0.3, 0.4, 0.6, 0.75, 0.9)


def crossing(
    log_sf: Curve, level: Points, lower: Array | float = 0.0, upper: Array | float = jnp.inf
) -> tuple[Points, Points]:
    """The neighbouring points between which log P(Z > x) falls to `level`."""
    limits = jnp.finfo(level.dtype)
    lower, upper = (
        jnp.clip(x + jnp.zeros_like(level), limits.tiny, limits.max) for x in (lower, upper)
    )
    return bisect(
        lambda x: log_sf(x) > level,
        lower,
        upper,
        limits.nmant + 13,
        lambda below, above: jnp.sqrt(below) * jnp.sqrt(above),
    )


class Tail(NamedTuple):
    """The far end of a law.

    Attributes:
        bounded: Whether the support ends.
        median: The law's median.
        quantiles: Rising, from where the law has begun to where its probability underflows.
        reach: The end of the support; otherwise a point beyond which the law is a power of x, or
            its formula is near overflow.
        power: The limit of −d log S/d log x, from which order moments are infinite.
        rate: The limit of the hazard rate.
    """

    bounded: Array
    median: Scalar
    quantiles: Float[Array, "levels"]
    reach: Scalar
    power: Scalar
    rate: Scalar


def survey(log_sf: Curve, dtype: DTypeLike) -> Tail:
    """Read the tail of a law from its `log_sf`, which must close over no derivative."""
    limits = jnp.finfo(dtype)
    log_odds = np.arange(math.log(limits.eps) - 2, 8, 3.0)
    depths = *np.logaddexp(0, log_odds), *np.arange(14, 60 - math.log(limits.tiny), 16)
    below, above = crossing(log_sf, -jnp.array([math.log(2), math.inf, *depths], dtype))
    median, last, quantiles = below[0], below[1], above[2:]
    eps, fractions = epsilon(last), jnp.array(_STATIONS, last.dtype)
    stations = jnp.exp((1 - fractions) * jnp.log(median) + fractions * jnp.log(last))
    approach = last * (1 - eps ** (2 / 3) * jnp.array([32, 16, 2, 1], last.dtype))
    logs, closing = jnp.split(log_sf(jnp.concatenate([stations, approach])), [len(_STATIONS)])
    bounded = _ends(last, closing)

    falls = -jnp.diff(logs)
    early, _, near, far = falls / jnp.log(stations[1:] / stations[:-1])
    rounding = 300 * eps * far
    # A lognormal's slope grows by 22% between the last two. Whole powers must stay whole.
    index = jnp.where(jnp.abs(far - jnp.round(far)) <= rounding, jnp.round(far), far)
    index = jnp.where(bounded | (far > 1.08 * near), jnp.inf, jnp.where(far > 0, index, 0))

    *_, earlier, hazard = falls / jnp.diff(stations)
    growth, allowed = jnp.log(hazard / earlier), jnp.minimum(1000 * eps - 10 / logs[2], 0.5)
    rate = jnp.where(growth > allowed, jnp.inf, jnp.where(growth > -allowed, hazard, 0))
    rate = jnp.where(bounded, jnp.inf, jnp.where(index < jnp.inf, 0, rate))

    # Stopping early keeps the second derivatives of a formula such as (x/scale)^shape finite.
    reach = jnp.where(jnp.abs(early - far) <= rounding, stations[1], stations[-1])
    return Tail(bounded, median, quantiles, jnp.where(bounded, last, reach), index, rate)


def _ends(last: Array, logs: Array) -> Array:
    """Whether the last finite value of log S is the end of the support, and no mere overflow.

    Towards a true end, each halving of the distance takes as much off log S as the one before.
    """
    earlier, later = logs[0] - logs[1], logs[2] - logs[3]
    plunges = (later > earlier / 2) & (later > 1e-3)
    drops = (logs[3] > jnp.log(epsilon(last)) / 2) & (last < jnp.finfo(last.dtype).max ** 0.75)
    return plunges | drops
