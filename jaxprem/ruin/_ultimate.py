"""Ruin at any time, from the renewal equation. With a = claim_rate/premium_rate and ρ = a·E[X],

    ψ(u) = a·π(u) + a·∫₀ᵘ ψ(u − x)·G(x) dx.

Both π and G are moved to a lattice by weights that keep their first five moments, so a cell may
hold thousands of mean claims. The equation is first multiplied by e^{ru}, with r its own rate of
decay, which leaves the lattice a nearly constant function. It is solved by recursion, not by a
Fourier transform, whose rounding would swamp a small probability.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ..numerics import bisect, divide, epsilon, gauss_legendre, scan
from ._bands import FAIR, Estimate, form_bands, largest_exponent, solve_bands
from ._payments import Payments, Rule, graded_edges, stop_loss, tail_rule

_STENCIL = 6  # a wider one is unstable, like the backward differences that it tends to
_OTHER_NODES = np.array([[i for i in range(_STENCIL) if i != j] for j in range(_STENCIL)])
_DIVISORS = (np.arange(_STENCIL)[:, None] - _OTHER_NODES).prod(1)
_COARSENINGS = (1, 2, 4)
_BLOCK = 32
_MARGIN = (_STENCIL + 1) * _COARSENINGS[-1]  # the cells past a capital that its value draws on


def ultimate_ruin(
    payments: Payments, claim_rate: Array, premium_rate: Array, capital: Array, nodes: int
) -> Estimate:
    """ψ at each element of the vector `capital`."""
    eps = epsilon(capital)
    least = eps ** (1 / 3) * payments.scale
    tops, band, placed = form_bands(jnp.maximum(capital, least), ratio=2)
    ends = tops * (nodes / (nodes - _MARGIN))
    mean, excess = stop_loss(payments, jnp.concatenate([capital, ends]))

    outgo = jnp.where(claim_rate > 0, claim_rate * mean, 0)
    safe = (premium_rate > outgo * (1 + FAIR)) & (mean < jnp.inf)
    certain = (premium_rate < 0) | (outgo > 0)
    intensity = jnp.where(safe, claim_rate, 0) / jnp.where(safe, premium_rate, 1)
    rho = intensity * jnp.where(safe, mean, 0)

    def solve(_: Array, end: Array, beyond: Array) -> tuple[Array, Array, Array]:
        rule = tail_rule(payments, graded_edges(end, nodes), end, beyond)
        rule = Rule(rule.x, intensity * end * rule.survival, intensity * end * rule.stop_loss)
        return _solve(rule, intensity * beyond, rho, nodes)

    lattices, tilts, mass_errors = solve_bands(solve, tops, ends, excess[capital.size :])
    small = capital < least
    position = jnp.where(small | ~placed, 0.5, capital / ends[band])
    levels = jnp.asarray(_COARSENINGS, capital.dtype)[:, None]
    index, weights = _stencil(position[None] * nodes / levels)
    near = lattices[band[None, :, None], jnp.arange(levels.size)[:, None, None], index]
    # The corners that atoms put into ψ are all in the term (1 − ρ)·a·π, which is known exactly.
    forcing = intensity * excess[: capital.size]
    rest = (near * weights).sum(-1) * jnp.exp(-tilts[band] * position)[None]
    value = (1 - rho) * forcing + rest[0]
    grid_error = jnp.abs(rest[0] - rest[1]) + jnp.abs(rest[1] - rest[2]) / 4
    grid_error = jnp.where(placed, grid_error, jnp.inf)

    # Below any grid: 1 − ψ lies between (1 − ρ)(1 + k) and (1 − ρ)/(1 − k), for k = a·∫₀ᵘ G.
    k = jnp.where(small, rho - forcing, 0)
    value = jnp.where(small, rho - (1 - rho) * jnp.expm1(k), value)
    grid_error = jnp.where(small, k**2, grid_error)

    depth = 1 - jnp.log(jnp.clip(value, jnp.finfo(value.dtype).tiny, 1))
    from_loading = payments.rounding * depth * (1 - value + eps) / (1 - rho)
    from_grid = jnp.where(small, 0, nodes * eps / 4 + depth * (mass_errors[band] + 1e-10))
    rounding = jnp.abs(value) * (from_loading + from_grid + 8 * eps)
    rounding += jnp.exp(-largest_exponent(value))
    # 1 − ψ is at most the loading times the number of ladder heights that fit into the capital.
    doubt = jnp.where(
        certain & (premium_rate > outgo), 8 * FAIR * (1 + capital / payments.scale), 0
    )
    return Estimate(
        jnp.where(safe, value, certain.astype(value.dtype)),
        jnp.where(safe, grid_error, 0),
        jnp.where(safe, rounding, doubt),
    )


def _solve(rule: Rule, beyond: Array, rho: Array, nodes: int) -> tuple[Array, Array, Array]:
    """e^{rx}·(ψ − (1 − ρ)·a·π) on three lattices over [0, 1]; r; and the rule's relative error."""
    tilt = _tilt(*jax.lax.stop_gradient((rule, beyond, rho)))
    growth = jnp.expm1(tilt * rule.x)
    # What the kernel lacks of mass 1. Taken from ρ, because a small loading would cancel in a sum.
    defect = 1 - rho + beyond - (rule.survival * growth).sum()
    tilted = jnp.stack([rule.survival, rule.stop_loss], 1) * (1 + growth)[:, None]

    def on_lattice(cells: Array) -> Array:
        index, weights = _stencil(rule.x * cells)
        shares = weights[..., None] * tilted[:, None]
        kernel, forcing = jnp.zeros((nodes + _STENCIL, 2), rho.dtype).at[index].add(shares).T
        diagonal, forcing = defect + kernel[1:].sum(), cells * forcing[:nodes]
        ruin = _renewal(kernel[1 : nodes + 1] / diagonal, forcing / diagonal)
        growth = jnp.exp(tilt * jnp.minimum(jnp.arange(kernel.size, dtype=rho.dtype) / cells, 1.1))
        return ruin - forcing + rho * (growth * _tail(kernel / growth, beyond))[:nodes]

    lattices = jax.vmap(on_lattice)(nodes / jnp.asarray(_COARSENINGS, rho.dtype))
    return lattices, tilt, jnp.abs(divide(rule.survival.sum() + beyond - rho, rho))


def _renewal(
    onward: Float[Array, "nodes"], forcing: Float[Array, "nodes"]
) -> Float[Array, "nodes"]:
    """The x with xᵢ = forcingᵢ + Σₖ onwardₖ·xᵢ₋₁₋ₖ.

    It takes a block of points at a step, since a GPU pays by the step. Within a block, x is what is
    pending there, convolved with the recursion's response to a single unit.
    """

    def respond(pending: Array, _: None) -> tuple[Array, Array]:
        return jnp.pad(pending[1:], (0, 1)) + pending[0] * onward[:_BLOCK], pending[0]

    _, response = scan(respond, jnp.eye(1, _BLOCK, dtype=onward.dtype)[0], length=_BLOCK)
    lags = np.arange(onward.size)[:, None] - np.arange(_BLOCK)
    within = jnp.tril(response[np.abs(lags[:_BLOCK])])
    beyond = jnp.pad(onward, (0, _BLOCK))[lags + _BLOCK - 1]

    def advance(pending: Array, _: None) -> tuple[Array, Array]:
        block = within @ pending[:_BLOCK]
        return jnp.pad(pending[_BLOCK:], (0, _BLOCK)) + beyond @ block, block

    return scan(advance, forcing, length=onward.size // _BLOCK)[1].ravel()


def _tail(kernel: Array, beyond: Array) -> Array:
    """a·π as the lattice's convolution with a step sees it, so that the corners cancel in full."""
    nodes, weights = gauss_legendre(_STENCIL, kernel.dtype)
    cells = jnp.arange(2 * _STENCIL, dtype=kernel.dtype)[:, None]
    index, shares = _stencil(cells + nodes[None])
    step = jnp.zeros_like(kernel).at[index].add(shares * weights[None, :, None])
    later = jax.lax.cumsum(jnp.append(kernel[1:], beyond), reverse=True)
    return later - sum((step[i] - 1) * jnp.roll(kernel, i) for i in range(_STENCIL))


def _tilt(rule: Rule, beyond: Array, rho: Array) -> Array:
    """The adjustment coefficient of the claims on the grid, but no steeper than ψ ≥ a·π allows."""
    steepest = jnp.minimum(-jnp.log(beyond), largest_exponent(rho))

    def shallow(r: Array) -> Array:
        return (rule.survival * jnp.expm1(r * rule.x)).sum() < 1 - rho + beyond

    return bisect(shallow, jnp.zeros_like(steepest), steepest, 10)[0]


def _stencil(position: Array) -> tuple[Array, Array]:
    """The lattice points round each position, on a new last axis, and their Lagrange weights."""
    first = jnp.maximum(jnp.floor(position) - (_STENCIL // 2 - 1), 0)[..., None]

    def row(values: np.ndarray, dtype: jnp.dtype = position.dtype) -> Array:
        return jnp.asarray(values, dtype).reshape((1,) * position.ndim + (-1,))

    weights = row(1 / _DIVISORS)
    for others in _OTHER_NODES.T:
        weights *= position[..., None] - first - row(others)
    return (first + row(np.arange(_STENCIL))).astype(jnp.int32), weights
