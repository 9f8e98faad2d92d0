"""What the insurer pays on one loss, and quadrature rules for its tail.

For a loss Z, the payment is X = (min(Z, limit) − deductible)⁺ + handling_cost·1{Z > deductible}.
Ruin depends on X only through G(x) = P(X > x) and the stop-loss transform π(x) = E(X − x)⁺.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import polynomial

from ..distributions import Distribution, split
from ..numerics import Numbers, divide, epsilon, gauss_constants, gauss_legendre, gauss_panels

_POINTS = 6
OCTAVES = 40

# Values of −log P(Z > z | Z > deductible) at which to break panels, however narrow the density.
_DEPTHS = np.concatenate([np.logaddexp(0, np.arange(-26, 5, 2)), np.arange(6, 49, 3)])
_MEDIAN = 13

# Row p, column i: the coefficient of τᵖ in the integral of the i-th Lagrange polynomial of a panel.
_GAUSS = 2 * gauss_constants(_POINTS)[0] - 1
_INTEGRALS = polynomial.polyint(np.linalg.inv(polynomial.polyvander(_GAUSS, _POINTS - 1)), lbnd=-1)
_UP_TO_NODES = polynomial.polyvander(_GAUSS, _POINTS) @ _INTEGRALS / 2


class Rule(NamedTuple):
    """Σ survival·f(x) ≈ ∫ f·G and Σ stop_loss·f(x) ≈ ∫ f·π, for f smooth on each panel."""

    x: Array
    survival: Array
    stop_loss: Array


class Payments(NamedTuple):
    """The law of X, with its atoms kept apart so that they are integrated exactly.

    Attributes:
        amounts: The payment on each atom of the severity.
        masses: Its probability, or 0 if it lies within the deductible.
        smooth: Each component with a density, after its weight.
        smooth_mass: The probability of a payment from those components.
        breaks: Quantiles of their payments, without derivatives.
        scale: A typical positive payment, without derivatives.
    """

    amounts: Array
    masses: Array
    smooth: tuple[tuple[Array, Distribution], ...]
    smooth_mass: Array
    breaks: Array
    scale: Array
    deductible: Array
    limit: Array
    handling_cost: Array

    @property
    def mass(self) -> Array:
        """The probability that a loss exceeds the deductible."""
        return self.smooth_mass + self.masses.sum()

    @property
    def largest(self) -> Array:
        """The payment on a loss at the limit."""
        return self.limit - self.deductible + self.handling_cost

    @property
    def rounding(self) -> Array:
        """The relative error of E[X]. Densities work in log money, which rounds by its size."""
        logs = jnp.where(self.smooth_mass > 0, jnp.abs(jnp.log(self.scale)), 0)
        return epsilon(logs) * (4 + logs / 2)


def scalars(**values: Numbers) -> list[Array]:
    """The values as arrays, each of which must be one number."""
    arrays = [jnp.asarray(value) for value in values.values()]
    for name, array in zip(values, arrays, strict=True):
        if array.ndim:
            raise ValueError(
                f"{name} must be one number, got shape {array.shape}; "
                "for many scenarios use jaxprem.sweep or jax.vmap"
            )
    return arrays


def net_payments(
    severity: Distribution, deductible: Array, limit: Array, handling_cost: Array
) -> Payments:
    """The payments on losses from `severity`."""
    if not isinstance(severity, Distribution):
        raise ValueError(f"severity must be a distribution, such as Empirical, got {severity!r}")
    scalars(deductible=deductible, limit=limit, handling_cost=handling_cost)
    limit = jnp.where(limit > deductible, limit, deductible)

    def paid(loss: Array) -> Array:
        payment = jnp.where(loss > limit, limit, loss) - deductible + handling_cost
        return jnp.where(loss > deductible, payment, 0)

    _, losses, masses, smooth = split(severity)
    amounts, masses = paid(losses), jnp.where(losses > deductible, masses, 0)
    mass, total, breaks = jnp.zeros_like(limit), (amounts * masses).sum(), [amounts[:0]]
    for weight, law in smooth:
        log_sf = law.log_sf(deductible)
        fixed, level = jax.lax.stop_gradient((law, log_sf))
        breaks.append(paid(fixed.inverse_log_sf(level - jnp.asarray(_DEPTHS, level.dtype))))
        mass += weight * jnp.exp(log_sf)
        total += weight * jnp.exp(log_sf) * breaks[-1][_MEDIAN]
    scale = jnp.where(total > 0, total / (mass + masses.sum()), 1)
    guides = jax.lax.stop_gradient((jnp.concatenate(breaks), scale))
    return Payments(amounts, masses, smooth, mass, *guides, deductible, limit, handling_cost)


def stop_loss(payments: Payments, x: Array) -> tuple[Array, Array]:
    """E[X], which may be inf, and π at each element of the vector x if it is not."""
    cost, x = payments.handling_cost, jnp.concatenate([jnp.zeros(1, x.dtype), x])
    within = (x < cost).at[0].set(True)
    total, infinite = jnp.where(within, cost - x, 0) * payments.smooth_mass, jnp.asarray(False)
    for weight, law in payments.smooth:
        lower = payments.deductible + jnp.where(within, 0, x - cost)
        excess = law.excess_moment(1, lower, payments.limit)
        infinite |= (weight > 0) & (excess[0] == jnp.inf)
        total += weight * jnp.where(excess == jnp.inf, 0, excess)

    @jax.checkpoint  # or a gradient would hold a number for every atom and every x
    def of_atoms(x: Array) -> Array:
        return jnp.where(payments.amounts > x, payments.masses * (payments.amounts - x), 0).sum()

    if payments.amounts.size:
        total += jax.lax.map(of_atoms, x)
    return jnp.where(infinite, jnp.inf, total[0]), total[1:]


def graded_edges(end: Array, cells: int) -> Array:
    """Equal cells on [0, end], with the first halved again and again to resolve small claims."""
    steps = np.concatenate([[0], 0.5 ** np.arange(OCTAVES, 0, -1), np.arange(1, cells + 1)])
    return end * jnp.asarray(steps / cells, end.dtype)


def smooth_panels(payments: Payments, edges: Array) -> tuple[Array, Array, Array]:
    """Gauss nodes by panel, the panels' widths, and log G at the nodes for each smooth component.

    Panels also break at quantiles and where G has a corner. Past the limit, log G is −inf.
    """
    cost, end = payments.handling_cost, edges[-1]
    corners = jnp.stack([jnp.zeros_like(cost), cost, payments.largest])
    # Inner edges hold still on the scale of losses, so no derivative needs a density's pole at 0.
    offset = cost - payments.deductible
    inner = jnp.clip(jnp.concatenate([edges[1:-1], payments.breaks]), 0, end)
    inner += offset - jax.lax.stop_gradient(offset)
    points = jnp.concatenate([jnp.where(corners < end, corners, end), inner, end[None]])
    order = jnp.argsort(jax.lax.stop_gradient(points), stable=True)
    points = points[order]
    # Told by rank, not by value: a panel of no width between tied edges still has a derivative.
    place = jnp.arange(order.size - 1)
    handling, covered = place < jnp.argmax(order == 1), place < jnp.argmax(order == 2)
    x, width = gauss_panels(points, _POINTS)[0], jnp.diff(points)
    loss = payments.deductible + jnp.where((covered & ~handling)[:, None], x - cost, 0)
    log_sf = jnp.stack([law.log_sf(loss) for _, law in payments.smooth])
    return x, width, jnp.where(covered[None, :, None], log_sf, -jnp.inf)


def _atom_panels(payments: Payments, edges: Array) -> tuple[Array, Array, Array]:
    """Gauss nodes, widths, and weights per unit width that are exact for quintics times G."""
    width, dtype = jnp.diff(edges), edges.dtype
    weights = gauss_legendre(_POINTS, dtype)[1]
    panel = jnp.searchsorted(edges, jax.lax.stop_gradient(payments.amounts), "right") - 1
    own = jnp.minimum(panel, width.size - 1)
    within = jnp.where(panel == own, divide(payments.amounts - edges[own], width[own]), 0)
    powers = jnp.stack([payments.masses * (2 * within - 1) ** p for p in range(_POINTS + 1)], 1)
    # Buckets keep a float32 sum of a million equal masses from drifting.
    moments = jax.ops.segment_sum(powers, panel, edges.size, bucket_size=4096)
    later = jax.lax.cumsum(moments[1:, 0], reverse=True)
    heights = later[:, None] * weights[None] + moments[:-1] @ jnp.asarray(_INTEGRALS / 2, dtype)
    return gauss_panels(edges, _POINTS)[0], width, heights


def tail_rule(payments: Payments, edges: Array, unit: Array, beyond: Array | float = 0.0) -> Rule:
    """The rule on the panels between `edges`, with money in `unit`s. `beyond` is π at the end."""
    nodes, weights = gauss_legendre(_POINTS, unit.dtype)
    parts = [_atom_panels(payments, edges)] if payments.amounts.size else []
    if payments.smooth:
        x, width, log_sf = smooth_panels(payments, edges)
        shares = jnp.stack([weight for weight, _ in payments.smooth])[:, None, None]
        parts.append((x, width, (shares * jnp.exp(log_sf)).sum(0) * weights[None]))
    rules = []
    for x, width, heights in parts:
        width = width[:, None] / unit
        survival = width * heights
        later = jax.lax.cumsum(jnp.append(survival.sum(1)[1:], beyond / unit), reverse=True)
        partial = later[:, None] * weights[None] + survival @ jnp.asarray(_UP_TO_NODES, nodes.dtype)
        rules.append((x / unit, survival, width * partial))
        beyond = 0.0
    return Rule(*(jnp.concatenate(columns).ravel() for columns in zip(*rules, strict=True)))
