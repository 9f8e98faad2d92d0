"""Ruin within a horizon T, by inverting a double Laplace transform.

Let Ĝ be the transform of G, and κ(s) = s·(c − λĜ(s)) the Laplace exponent of the reserve. The
transform of ψ in time needs the root z of κ(z) = δ. Integrating over z itself avoids it:

    ψ(u, T) = (2πi)⁻² ∬ e^{su + κ(z)T} · κ′(z)/κ(z) · λ(Ĝ(z) − Ĝ(s))/(κ(s) − κ(z)) ds dz.

On each vertical line the trapezoidal rule is a Fourier series, whose end is tapered. The lines
pass near the minimum of Lundberg's bound, so that a small probability is a sum of small terms.
Here the horizon is the unit of time, and capital plus premiums the unit of money.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import epsilon
from ._bands import Estimate, form_bands, largest_exponent, solve_bands
from ._contours import PERIOD, as_complex, capital_line, damping, time_line, transform
from ._payments import OCTAVES, Payments, Rule, graded_edges, tail_rule


class _Series(NamedTuple):
    """ψ(u) = e^{shift·u + log_scale}·Re Σₖ termsₖ·e^{2πiku/period}, and its line at u = 0.

    The rows of `terms` and `origin` are: ψ; ψ from half of the frequencies; ψ from every other
    frequency; T·∂ψ/∂T; and the roundings that the exponents put into ψ. `noise` counts the other
    roundings of the series.
    """

    terms: Array
    origin: Array
    noise: Array
    shift: Array
    period: Array
    log_scale: Array


def finite_ruin(
    payments: Payments,
    claim_rate: Array,
    premium_rate: Array,
    capital: Array,
    horizon: Array,
    nodes: int,
) -> Estimate:
    """ψ within `horizon` at each element of the vector `capital`."""
    eps, scale, earning = epsilon(capital), payments.scale, premium_rate > 0
    # A horizon of 0 has no contour, but ψ starts in proportion to it.
    instant = jax.lax.stop_gradient(1e-7 * scale / (jnp.abs(premium_rate) + claim_rate * scale))
    span = jnp.where(horizon > 0, horizon, jnp.where(instant < jnp.inf, instant, 1))
    share = jnp.where(horizon > 0, 1, horizon / span)
    claims, income = claim_rate * span, jnp.where(earning, premium_rate * span, 0)
    # Without income the reserve only falls, so ruin means ending below zero.
    capital += jnp.where(earning, 0, premium_rate * horizon)

    least = 1e-5 * jnp.minimum(scale, income / jnp.maximum(claims * payments.mass, 1))
    least = jax.lax.stop_gradient(jnp.where(earning, least, 1e-9 * scale))
    tops, band, placed = form_bands(jnp.maximum(capital, least), ratio=math.sqrt(2))
    series = solve_bands(lambda top: _solve(payments, claims, income, top, nodes), tops)
    shift, origin = series.shift[band], series.origin[band]

    small = capital < least
    u = jnp.where(small | ~placed, tops[band], capital)
    waves, wave_slope = _sum_series(series, band, u)
    size = jnp.exp(series.log_scale[band] + jnp.where(small, 0, shift * u))
    rise = origin[..., 1] * as_complex(jnp.where(small, capital, 0) / scale)[:, None]
    sums = jnp.where(small[:, None], origin[..., 0] + rise, waves)
    value = size * sums[:, 0].real

    sums, wave_slope, rise = jax.lax.stop_gradient((sums, wave_slope, rise))
    # The modulus of a band of frequencies cannot vanish by luck, and covers half of any jump.
    grid_error = 2.5 * jnp.abs(sums[:, 0] - sums[:, 1]) + jnp.abs(rise[:, 0].real)
    slope = shift * sums[:, 0].real + wave_slope
    steepness = jnp.abs(sums[:, 3].real) / (8 * income)
    steepness = jnp.where(small, steepness, jnp.minimum(steepness, jnp.abs(slope) / 2))
    steepness = jnp.where(earning, steepness, jnp.where(small, 0, jnp.abs(slope) / 2))
    resolution = 4 * PERIOD * jnp.maximum(u, income) / nodes
    grid_error = size * (grid_error + steepness * _unseen_spacing(payments, claims, resolution))
    lost = ~placed | (small & ~earning & (capital > 0))

    aliasing = math.exp(-damping(u) / 3) * jnp.abs((sums[:, 0] - sums[:, 2]).real)
    noise = eps * (jnp.abs(sums[:, 4].real) + jnp.where(small, 0, series.noise[band]))
    rounding = size * (aliasing + noise) + math.exp(-0.75 * damping(u)) * jnp.abs(value)
    rounding += math.exp(-largest_exponent(u))
    return Estimate(
        jnp.where(capital < 0, 1, share * value),
        jnp.where((capital < 0) | (horizon == 0), 0, jnp.where(lost, jnp.inf, grid_error)),
        jnp.where(capital < 0, 0, share * rounding),
    )


def _sum_series(series: _Series, band: Array, u: Array) -> tuple[Array, Array]:
    """Each row of each capital's own series, and the slope in u of the first."""
    turns = 2 * math.pi * jnp.arange(series.terms.shape[-1], dtype=u.dtype)[None]
    angle = turns * (u / series.period[band])[:, None]
    rows = jnp.concatenate([series.terms, series.terms[:, :1] * as_complex(turns)[None]], 1)
    # Summing every band's series takes less memory than a copy of one for each capital.
    sums = jnp.einsum("uk,brk->ubr", as_complex(jnp.cos(angle), jnp.sin(angle)), rows)
    sums = sums[jnp.arange(band.size), band]
    return sums[:, :-1], -sums[:, -1].imag / series.period[band]


def _unseen_spacing(payments: Payments, claims: Array, resolution: Array) -> Array:
    """Claims on a lattice put a ripple into ψ. This bounds its period, if too fine to be seen."""
    smallest = jnp.where(payments.masses > 0, payments.amounts, jnp.inf).min(initial=jnp.inf)
    spacing = jnp.minimum(smallest, jnp.where(payments.smooth_mass > 0, payments.largest, jnp.inf))
    at_limit = sum(weight * law.sf(payments.limit) for weight, law in payments.smooth)
    all_atoms = jnp.exp(-claims * jnp.maximum(payments.smooth_mass - at_limit, 0))
    return jnp.where(spacing < resolution, spacing * all_atoms, 0)


def _solve(payments: Payments, claims: Array, income: Array, top: Array, nodes: int) -> _Series:
    earning, count = income > 0, nodes // 2
    unit = jax.lax.stop_gradient(top + income)

    def rule(period: Array) -> Rule:
        """Of all the horizon's claims. They are capped where one alone is sure to ruin."""
        further = period * jnp.asarray(2.0 ** np.arange(1, OCTAVES), unit.dtype)
        edges = jnp.concatenate([graded_edges(period, nodes), jnp.minimum(further, PERIOD)])
        x, survival, excess = tail_rule(payments, jnp.append(edges, PERIOD) * unit, unit)
        return Rule(x, claims * survival, claims * excess)

    premium = income / unit
    stand_in = jnp.where(earning, premium, 1)  # keeps the unused line finite
    in_capital = rule(PERIOD * top / unit)
    fixed = jax.lax.stop_gradient(in_capital)
    s_line, level = capital_line(fixed, jax.lax.stop_gradient(premium), top / unit)
    z_line = time_line(fixed, jax.lax.stop_gradient(stand_in), level, s_line)
    drift = -in_capital.survival.sum()
    s = transform(in_capital, s_line, premium, premium + drift, count)
    z = transform(rule(z_line.period), z_line, stand_in, stand_in + drift, count)

    log_scale = jax.lax.stop_gradient(z.exponent[0].real)
    tapers = as_complex(jnp.asarray(_tapers(count), unit.dtype))
    weights = jnp.exp(z.exponent - as_complex(log_scale)) * z.slope / z.exponent
    # An exponent is rounded in proportion to its size. That error is the same for every s, so it
    # is in proportion to the transform in time at this capital, which peaks where z is real.
    roundings = 1 + (jnp.abs(log_scale) + z_line.shift * premium) / 4
    roundings *= jnp.abs(jax.lax.stop_gradient(weights) * tapers[0]).sum()
    rounded = as_complex(jnp.zeros(count, unit.dtype).at[0].set(roundings))
    weights = jnp.stack([weights] * 3 + [weights * z.exponent, rounded])
    weights *= tapers / as_complex(z_line.period)

    # Ĝ(z) − Ĝ(s), from Ĝ itself or from its fall since 0, whichever cancels less.
    direct = (s.survival[0] + z.survival[0]).real < (s.fall[0] + z.fall[0]).real
    at_s, at_z = (jnp.where(direct, line.survival, -line.fall) for line in (s, z))
    gaps = _mirrored(z.exponent)[:, None] - s.exponent[None]
    terms = _mirrored(weights) @ ((at_s[None] - _mirrored(at_z)[:, None]) / gaps) / 2
    moduli = (jnp.abs(at_s)[None] + _mirrored(jnp.abs(at_z))[:, None]) / jnp.abs(gaps)
    moduli = _mirrored(jnp.abs(weights[0])) @ moduli / 2

    paying = as_complex(claims * jnp.where(payments.largest > 0, payments.mass, 0))
    start = z.survival / as_complex(stand_in)
    slope = ((paying + z.exponent) * start - paying) * as_complex(payments.scale / unit / stand_in)
    origin = weights @ jnp.stack([start, slope], 1)

    # Without income, the transform is that of P(total claims > u): (1 − e^{κ(s)})/s.
    exponent = jnp.where(earning | (s.exponent == 0), -1, s.exponent)
    total = s.survival * jnp.expm1(exponent) / exponent
    any_claim = jnp.stack([-jnp.expm1(-paying), 0 * paying])[None]
    terms = jnp.where(earning, terms, total[None]) * tapers / as_complex(s_line.period)
    noise = jnp.where(earning, moduli, jnp.abs(total)) * tapers[0].real / s_line.period
    return _Series(
        terms,
        jnp.where(earning, origin, any_claim),
        jax.lax.stop_gradient(3 * jnp.linalg.norm(noise)),  # they are independent
        s_line.shift / unit,
        s_line.period * unit,
        jnp.where(earning, log_scale, 0),
    )


def _tapers(count: int) -> np.ndarray:
    """The weight of each frequency from 0 up, its negative included, in the rows of `_Series`."""
    k, erfc = np.arange(count), np.vectorize(math.erfc)
    full, half = erfc(24 * k / count - 18), erfc(16 * k / count - 6)
    return np.stack([full, half, 2 * full * (k % 2 == 0), full, full]) * np.where(k == 0, 0.5, 1)


def _mirrored(x: Array) -> Array:
    return jnp.concatenate([x, x.conj()], -1)
