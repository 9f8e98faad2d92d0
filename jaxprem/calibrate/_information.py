"""The covariance of a model's fitted fields, from the curvature of a negative log-likelihood."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from ..numerics import epsilon, select_fields
from ._coordinates import Coordinates

_PROBE = 1e-2


def covariance(
    loss: Callable[[Array], Array], point: Array, coordinates: Coordinates, model: Any
) -> tuple[dict[str, Array], Float[Array, "free free"]]:
    """Each field's standard error and J·H⁻¹·Jᵀ, which is NaN if the data cannot tell them apart.

    H is the Hessian in the coordinates, and J the fields' Jacobian. A field that has ended on a
    bound is held there: its rows are 0, and its standard error NaN.
    """

    def fields(point: Array) -> list[Array]:
        moved = select_fields(coordinates.move(model, point), coordinates.names)
        return [field.value for field in moved.values()]

    def flat(point: Array) -> Array:
        return ravel_pytree(fields(point))[0]

    def turns(step: Array) -> Array:  # a closed bound is a turning point of the coordinate
        return (flat(point + step) - flat(point)) @ (flat(point - step) - flat(point)) >= 0

    identity = jnp.eye(point.size, dtype=point.dtype)
    loose = ~(jax.vmap(turns)(_PROBE * identity) | coordinates.at_end(point, point))
    hessian = jnp.where(loose[:, None] & loose[None], jax.hessian(loss)(point), identity)
    scale = jax.lax.stop_gradient(jax.lax.rsqrt(jnp.diag(hessian)))
    hessian *= jnp.outer(scale, scale)
    jacobian = jax.jacfwd(flat)(point) * jnp.where(loose, scale, 0)[None]
    distinct = jnp.linalg.eigvalsh(jax.lax.stop_gradient(hessian))[0] > epsilon(point) ** 0.5
    matrix = jnp.where(distinct, jacobian @ jnp.linalg.solve(hessian, jacobian.T), jnp.nan)

    held = jnp.diag(matrix) == 0
    stderr = jnp.where(held, jnp.nan, jnp.sqrt(jnp.where(held, 1, jnp.diag(matrix))))
    each = ravel_pytree(fields(point))[1](stderr)
    return dict(zip(coordinates.names, each, strict=True)), matrix
