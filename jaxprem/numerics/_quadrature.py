"""Quadrature rules. Their nodes on [0, 1] are constants, computed when a kernel is traced."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

Rule = tuple[Float[Array, "*panels points"], Float[Array, "*panels points"]]


def gauss_constants(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1] in NumPy, for tables that are built from them."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return (nodes + 1) / 2, weights / 2


def gauss_legendre(points: int, dtype: DTypeLike) -> Rule:
    """Nodes and weights on [0, 1], exact for polynomials of degree below 2·points."""
    nodes, weights = gauss_constants(points)
    return jnp.asarray(nodes, dtype), jnp.asarray(weights, dtype)


def gauss_panels(edges: Float[Array, "*batch edges"], points: int) -> Rule:
    """The same between each of the rising `edges` and the next, with the points on a new axis."""
    shape = (1,) * edges.ndim + (points,)
    nodes, weights = (x.reshape(shape) for x in gauss_legendre(points, edges.dtype))
    widths = jnp.diff(edges)[..., None]
    return edges[..., :-1, None] + widths * nodes, widths * weights


def tanh_sinh(points: int, dtype: DTypeLike) -> Rule:
    """Logs of nodes, and weights, for integrands that may be singular at either end of [0, 1].

    The nodes crowd to within 1e-22 of the ends, where only their logs tell them apart.
    """
    t = np.linspace(-3.5, 3.5, points)
    log_nodes = -np.logaddexp(0, -np.pi * np.sinh(t))
    weights = np.cosh(t) * np.exp(log_nodes + log_nodes[::-1])
    return jnp.asarray(log_nodes, dtype), jnp.asarray(weights / weights.sum(), dtype)
