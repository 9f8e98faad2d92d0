"""The value just after an accepted claim: ∫ γ(u − x·e^{βt}) dH(x) over the claims that u can pay.

γ jumps to 0 at the ceiling, which moves through the nodes. So γ is shifted by a fraction of a
cell, until the ceiling lies on a node; the integral is then a convolution, and is shifted back.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_LAGRANGE = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6
"""The cubic through the nodes −1, 0, 1 and 2: each one's weight, by power of x."""


class Law(NamedTuple):
    """A claim's distribution on the nodes. It is linear in the weights, so it interpolates."""

    spectrum: Array
    spared: Array  # the probability of surviving a claim with no capital


class Ceiling(NamedTuple):
    """Where capital is 0."""

    node: Array  # the last at or below it
    shift: Array  # the weights that interpolate from there to the ceiling


def claim_law(weights: Array) -> Law:
    """From the probabilities of moving k nodes, on the last axis.

    `spared` is extrapolated from the first cells. Claims much smaller than a cell thus ruin no
    one, and the error stays of second order.
    """
    spectrum = jnp.conj(jnp.fft.rfft(weights, _padded(weights.shape[-1])))
    return Law(spectrum, weights[..., 0] - weights[..., 1] / 2)


def locate(ceilings: Array) -> Ceiling:
    """From a vector of ceilings, in nodes."""
    node = jnp.floor(ceilings)
    x, (a, b, c, d) = (ceilings - node)[:, None], _LAGRANGE.T.astype(node.dtype)[:, None]
    return Ceiling(node, a + x * (b + x * (c + x * d)))


def after_claim(values: Array, ceiling: Ceiling, law: Law) -> Array:
    """The integral at each node, continued in a line past the ceiling."""
    size, shift = values.size, ceiling.shift
    past = jnp.arange(size, dtype=values.dtype) - ceiling.node
    shifted = _interpolated(values, shift, 1)
    solvent = jnp.where(past < 0, shifted, jnp.where(past == 0, shifted / 2, 0))
    spectrum = jnp.fft.rfft(solvent, _padded(size)) * law.spectrum
    inside = jnp.fft.irfft(spectrum, _padded(size))[:size]
    edge = 2 * law.spared * _at(solvent, ceiling.node)
    slope = edge - _at(inside, ceiling.node - 1)
    continued = jnp.where(past < 0, inside, edge + jnp.where(past < 3, past, 3) * slope)
    return _interpolated(continued, shift[::-1], 2)


def _at(values: Array, node: Array) -> Array:
    index = jnp.clip(node, 0, values.size - 1).astype(jnp.uint32)
    return jax.lax.dynamic_index_in_dim(values, index, keepdims=False)


def _interpolated(values: Array, weights: Array, behind: int) -> Array:
    """At each node, the weighted sum of four in a row, from `behind` nodes before it."""
    # The first nodes border on the start, so they are continued in a line. The last matter little.
    before = values[:1] + np.arange(behind, 0, -1, dtype=values.dtype) * (values[:1] - values[1:2])
    padded = jnp.concatenate([before, values, jnp.zeros(3 - behind, values.dtype)])
    return _filtered(padded, weights)


@jax.custom_jvp
def _filtered(padded: Array, weights: Array) -> Array:
    """Written out, so that it fuses. Its derivative in the weights is one matrix product."""
    a, b, c, d = (weight * row for weight, row in zip(weights, _windows(padded), strict=True))
    return a + b + c + d


_filtered.defjvps(
    lambda d_padded, _, __, weights: _filtered.fun(d_padded, weights),
    lambda d_weights, _, padded, __: d_weights @ jnp.stack(_windows(padded)),
)


def _windows(padded: Array) -> list[Array]:
    return [padded[k : k + padded.size - 3] for k in range(4)]


def _padded(size: int) -> int:
    """An even length with small factors, for a convolution that does not wrap round."""
    return min(m << k for m in (1, 3, 5, 9, 15) for k in range(1, 16) if m << k >= 2 * size - 1)
