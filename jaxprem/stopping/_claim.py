"""The value just after an accepted claim: ∫ γ(u − x·e^{βt}) dH(x) over the claims that u can pay.

γ jumps to 0 at the ceiling, which moves through the nodes. So γ is shifted by a fraction of a
cell, until the ceiling lies on a node; the integral is then a convolution, and is shifted back.
"""

import jax.numpy as jnp
from jax import Array


def spectra(weights: Array) -> Array:
    """The transforms that `after_claim` takes, of claim weights on the last axis."""
    return jnp.conj(jnp.fft.rfft(weights, _padded(weights.shape[-1])))


def at_ceiling(weights: Array) -> Array:
    """The probability of surviving a claim with no capital, extrapolated from the first cells.

    Claims much smaller than a cell thus ruin no one, and the error stays of second order.
    """
    return weights[..., 0] - weights[..., 1] / 2


def after_claim(values: Array, ceiling: Array, spectrum: Array, spared: Array) -> Array:
    """The integral at each node, continued in a line past the ceiling, which is given in nodes."""
    size, last = values.size, jnp.floor(ceiling)
    past = jnp.arange(size, dtype=values.dtype) - last
    shifted = _cubic(values, ceiling - last, 1)
    solvent = jnp.where(past < 0, shifted, jnp.where(past == 0, shifted / 2, 0))
    inside = jnp.fft.irfft(jnp.fft.rfft(solvent, _padded(size)) * spectrum, _padded(size))[:size]
    edge = 2 * spared * jnp.where(past == 0, solvent, 0).sum()
    slope = edge - jnp.where(past == -1, inside, 0).sum()
    continued = jnp.where(past < 0, inside, edge + jnp.minimum(past, 3) * slope)
    return _cubic(continued, 1 - (ceiling - last), 2)


def _cubic(values: Array, x: Array, behind: int) -> Array:
    """Lagrange's interpolation at j + 1 − behind + x for each node j, with 0 ≤ x ≤ 1."""
    padded = jnp.pad(values, (behind, 3 - behind))
    # The first nodes border on the start, so they are continued in a line. The last matter little.
    outside = jnp.maximum(behind - jnp.arange(padded.size, dtype=values.dtype), 0)
    padded += jnp.where(outside > 0, values[0] + outside * (values[0] - values[1]), 0)
    a, b, c, d = (padded[k : k + values.size] for k in range(4))
    bend = (2 - x) * (a - 2 * b + c) + (1 + x) * (b - 2 * c + d)
    return b + x * (c - b) - x * (1 - x) / 6 * bend


def _padded(size: int) -> int:
    """An even length with small factors, for a convolution that does not wrap round."""
    return min(m << k for m in (1, 3, 5, 9, 15) for k in range(1, 16) if m << k >= 2 * size - 1)
