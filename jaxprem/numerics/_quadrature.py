"""Quadrature rules on [0, 1]. Their nodes are constants, computed when a kernel is traced."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike


def gauss_legendre(points: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """Nodes and weights, exact for polynomials of degree below 2·points."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return jnp.asarray((nodes + 1) / 2, dtype), jnp.asarray(weights / 2, dtype)


def tanh_sinh(points: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """Logs of nodes, and weights, for integrands that may be singular at either end.

    The nodes crowd to within 1e-22 of the ends, where only their logs tell them apart.
    """
    t = np.linspace(-3.5, 3.5, points)
    log_nodes = -np.logaddexp(0, -np.pi * np.sinh(t))
    weights = np.cosh(t) * np.exp(log_nodes + log_nodes[::-1])
    return jnp.asarray(log_nodes, dtype), jnp.asarray(weights / weights.sum(), dtype)
