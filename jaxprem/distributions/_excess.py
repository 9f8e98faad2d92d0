"""Excess moments of a continuous distribution, as integrals of positive terms.

The textbook formulas subtract limited moments, and cancel to nothing in the tail. With g the
density of y = log Z, deductible K and limit M,

    m_k = ∫ (eʸ − K)ᵏ g(y) dy over (log K, log M)  +  (M − K)ᵏ P(Z > M).

e^{ky}·g(y) is log-concave, so the integrand is one bump, whose ends bisection can find.
"""

import math
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import by_forward_mode, epsilon, gauss_legendre

if TYPE_CHECKING:
    from ._continuous import Continuous


def excess_moment(law: "Continuous", order: int, lower: Array, upper: Array) -> Array:
    """m_order for arrays of one shape, with exact derivatives in the bounds, at 0 and inf too.

    The quadrature sees the bounds as constants K₀ and M₀. Their derivatives come from writing
    m_k = ∫ k(x − K)ᵏ⁻¹ P(Z > x) dx as the part over (K₀, M₀), a polynomial in K₀ − K, plus two
    slivers of zero width.
    """
    limited = upper < jnp.inf
    infinite = ~limited & (order >= law.tail_index())
    upper = jnp.where(limited, upper, 2 * lower + 1)
    low, high = jax.lax.stop_gradient((lower, upper))
    end = jnp.where(limited | infinite, high, jnp.inf)

    width = jnp.where(limited, high - low, 0)
    middles = jnp.stack([(lower + low) / 2, (high + upper) / 2])
    log_sf = law._log_sf(jnp.concatenate([middles, end[None]]))
    slivers = order * (middles - lower[None]) ** (order - 1) * jnp.exp(log_sf[:2])
    total = (low - lower) * slivers[0] + jnp.where(limited, upper - high, 0) * slivers[1]

    orders = jnp.arange(1, order + 1, dtype=low.dtype)
    bodies = jax.vmap(_body, (None, 0, None, None))(law, orders, jnp.log(low), jnp.log(end))
    for k in range(1, order + 1):
        moment = bodies[k - 1] + jnp.exp(k * jnp.log(width) + log_sf[2])
        total += math.comb(order, k) * (low - lower) ** (order - k) * moment
    return jnp.where(infinite, jnp.inf, total)


@by_forward_mode
def _body(law: "Continuous", order: Array, start: Array, stop: Array) -> Array:
    origins, spans, width = _panels(jax.lax.stop_gradient(law), order, start, stop)
    rule = gauss_legendre(32 if width.dtype == jnp.float64 else 16, width.dtype)
    nodes, weights = (_ahead_of(start, x) for x in rule)

    def add(total: Array, panel: tuple[Array, Array]) -> tuple[Array, None]:
        """Nodes are evenly spaced up to `width` from the origin, and geometric beyond."""
        origin, stretch = panel[0][None], jnp.arcsinh(panel[1] / width)[None]
        y = origin + width * jnp.sinh(stretch * nodes)
        lengths = width * jnp.abs(stretch) * jnp.cosh(stretch * nodes) * weights
        gap = -jnp.expm1(jnp.minimum(start[None] - y, 0))
        heights = gap**order * jnp.exp(order * y + law._log_density_at(y))
        return total + (lengths * heights).sum(0), None

    # One panel at a time: a batch reserves this memory even where a closed form skips the work.
    return jax.lax.scan(add, jnp.zeros_like(start), (origins, spans))[0]


def _ahead_of(array: Array, vector: Array) -> Array:
    """`vector` on a new first axis, so that it broadcasts against `array[None]`."""
    return vector.reshape((-1,) + (1,) * array.ndim)


def _panels(law: "Continuous", order: Array, start: Array, stop: Array) -> tuple[Array, ...]:
    """Origins and spans of four panels, and the width of the density's own peak.

    They fan out from the two places where the integrand bends most.
    """

    def height(y: Array) -> Array:
        return order * y + law._log_density_at(y)

    peak = jnp.clip(law._mode(order), start, stop)
    floor = height(peak) + math.log(epsilon(peak)) - 4 - 3 * order
    sides = _ahead_of(start, jnp.array([-1, 1], peak.dtype))

    def halve(log_reach: Array, step: Array) -> tuple[Array, None]:
        beyond = ~(height(peak[None] + sides * jnp.exp(log_reach - step)) > floor[None])
        return jnp.where(beyond, log_reach - step, log_reach), None

    steps = jnp.asarray([32 / 2**i for i in range(11)], peak.dtype)
    log_reach, _ = jax.lax.scan(halve, jnp.full((2, *peak.shape), 30, peak.dtype), steps)
    reach = jnp.exp(log_reach)
    left, right = jnp.maximum(peak - reach[0], start), jnp.minimum(peak + reach[1], stop)
    knee = jnp.clip(law._mode(0), left, peak)

    width = jnp.minimum(jnp.exp(-law._log_density_at(law._mode(0))) / 4, 1)
    origins = jnp.stack([knee, knee, peak, peak])
    spans = jnp.stack([left - knee, (peak - knee) / 2, (knee - peak) / 2, right - peak])
    return origins, spans, width
