"""Student's quantiles, for ranges that rest on few periods, policies or losses."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import divide

_FREEDOM = (1e9, 20, 10, 6, 4, 3, 2.4, 2, 1.7, 1.4, 1.2, 1)
_QUANTILES = {
    0.95: (1.645, 1.725, 1.812, 1.943, 2.132, 2.353, 2.614, 2.920, 3.304, 3.981, 4.796, 6.314),
    0.975: (1.960, 2.086, 2.228, 2.447, 2.776, 3.182, 3.684, 4.303, 5.119, 6.657, 8.649, 12.706),
}


def freedom(squares: Float[Array, " terms"]) -> Scalar:
    """Satterthwaite's degrees of freedom for a variance that is the sum of these squares.

    They are at least 3: one large term among many small ones is more than one observation.
    """
    shares = divide(squares, squares.sum())
    return jnp.maximum(divide(1.0, (shares**2).sum()), 3)


def student(level: float, degrees: Array) -> Scalar:
    """The quantile at 0.95 or 0.975, from a table: it is nearly a line in 1/`degrees`."""
    knots, values = (jnp.asarray(x, degrees.dtype) for x in (_FREEDOM, _QUANTILES[level]))
    return jnp.interp(1 / jnp.maximum(degrees, 1), 1 / knots, values)
