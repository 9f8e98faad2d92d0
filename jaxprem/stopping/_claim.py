"""The value just after an accepted claim: ∫ γ(u − x·e^{βt}) dH(x) over the claims that u can pay.

γ jumps to 0 at the ceiling, which moves through the nodes. So γ is shifted by a fraction of a
cell, until the ceiling lies on a node; the integral is then a convolution, and is shifted back.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import stored
from ._compiler import convolve, kernel_of, sliding_sum
from ._decision import ByNode

_LAGRANGE = np.array([[0, -2, 3, -1], [6, -3, -6, 3], [0, 6, 3, -3], [0, -1, 0, 1]]) / 6
"""The cubic through the nodes −1, 0, 1 and 2: each one's weight, by power of x."""


class Law(NamedTuple):
    """A claim's distribution on the nodes. It is linear in the weights, so it interpolates."""

    kernel: Array
    spared: Array  # the probability of surviving a claim with no capital


class Ceiling(NamedTuple):
    """Where capital is 0."""

    node: Array  # the last at or below it
    shift: Float[Array, "*times 4"]  # the weights that interpolate from there to the ceiling
    slope: Float[Array, "*times 4"]  # their derivatives in its position


def claim_law(weights: Float[Array, "*knots nodes"]) -> Law:
    """From the probabilities of moving k nodes.

    `spared` is extrapolated from the first cells. Claims much smaller than a cell thus ruin no
    one, and the error stays of second order.
    """
    return Law(kernel_of(weights), weights[..., 0] - weights[..., 1] / 2)


def locate(ceilings: Float[Array, "times"]) -> Ceiling:
    """From the ceilings, in nodes."""
    node = jnp.floor(ceilings)
    x, (a, b, c, d) = (ceilings - node)[:, None], _LAGRANGE.T.astype(node.dtype)[:, None]
    return Ceiling(node, a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d))


def after_claim(values: ByNode, ceiling: Ceiling, law: Law) -> ByNode:
    """The integral at each node, continued in a line past the ceiling."""
    _, continued = _shifted_integral(_extended(values, 1), ceiling, law)
    return sliding_sum(continued, ceiling.shift[::-1])


def _shifted_integral(extended: Array, ceiling: Ceiling, law: Law) -> tuple[ByNode, Array]:
    """The shifted γ of the solvent, and its integral, extended for the shift back."""
    past = jnp.arange(extended.size - 3, dtype=extended.dtype) - ceiling.node
    solvent = stored(_solvent(sliding_sum(extended, ceiling.shift), past))
    inside = convolve(solvent, law.kernel)
    edge = 2 * law.spared * _at(solvent, ceiling.node)
    slope = edge - _at(inside, ceiling.node - 1)
    continued = jnp.where(past < 0, inside, edge + jnp.where(past < 3, past, 3) * slope)
    return solvent, _extended(continued, 2)


def claim_shadows(
    values: ByNode, ceiling: Ceiling, law: Law, shadow: ByNode
) -> tuple[ByNode, Scalar, ByNode]:
    """`after_claim` in reverse, line by line.

    Returns:
        The shadow prices of the values, of the ceiling's position and of the claim's weights.
    """
    nodes, extended = jnp.arange(values.size, dtype=values.dtype), _extended(values, 1)
    past, (solvent, continued) = nodes - ceiling.node, _shifted_integral(extended, ceiling, law)

    def only_at(node: Array, price: Array) -> ByNode:
        return jnp.where(nodes == jnp.clip(node, 0, values.size - 1), price, 0)

    of_continued = _unshifted(shadow, ceiling.shift[::-1], 2)
    of_slope = jnp.clip(past, 0, 3) @ of_continued
    of_edge = (past >= 0).astype(past.dtype) @ of_continued + of_slope
    of_inside = stored(jnp.where(past < 0, of_continued, 0) - only_at(ceiling.node - 1, of_slope))
    of_solvent = convolve(of_inside[::-1], law.kernel)[::-1]
    of_shifted = stored(
        _solvent(of_solvent + only_at(ceiling.node, 2 * law.spared * of_edge), past)
    )
    of_spared = 2 * of_edge * _at(solvent, ceiling.node)
    of_weights = convolve(solvent, kernel_of(of_inside))
    moved = shadow * sliding_sum(continued, ceiling.slope[::-1])
    moved += of_shifted * sliding_sum(extended, ceiling.slope)
    return (
        _unshifted(of_shifted, ceiling.shift, 1),
        stored(moved) @ jnp.ones_like(moved),
        of_weights + of_spared * jnp.where(nodes == 0, 1, jnp.where(nodes == 1, -0.5, 0)),
    )


def _solvent(shifted: ByNode, past: ByNode) -> ByNode:
    """Nothing past the ceiling, and half of what lies on it."""
    return jnp.where(past < 0, shifted, jnp.where(past == 0, shifted / 2, 0))


def _at(values: ByNode, node: Scalar) -> Scalar:
    index = jnp.clip(node, 0, values.size - 1).astype(jnp.uint32)
    return jax.lax.dynamic_index_in_dim(values, index, keepdims=False)


def _extended(values: ByNode, behind: int) -> Array:
    """With three more nodes, of which `behind` come before the first."""
    # The first nodes border on the start, so they are continued in a line. The last matter little.
    before = values[:1] + np.arange(behind, 0, -1, dtype=values.dtype) * (values[:1] - values[1:2])
    return jnp.concatenate([before, values, jnp.zeros(3 - behind, values.dtype)])


def _unshifted(shadow: ByNode, weights: Array, behind: int) -> ByNode:
    """The transpose of a `sliding_sum` over `_extended` values."""
    spread = stored(sliding_sum(stored(jnp.pad(shadow, 3)), weights[::-1]))
    own, nodes = spread[behind : behind + shadow.size], np.arange(shadow.size)
    for back in range(1, behind + 1):
        line = np.select([nodes == 0, nodes == 1], [1 + back, -back]).astype(shadow.dtype)
        own += spread[behind - back] * line
    return stored(own)
