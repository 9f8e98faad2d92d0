"""A fit's information matrix, and its inverse.

The factor with most levels may be "wide". Its own block is diagonal, so it is eliminated first, and
thousands of postcodes cost little more than ten.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float, Scalar


class Information(NamedTuple):
    """A symmetric matrix over narrow and wide coefficients, whose wide block is diagonal."""

    narrow: Float[Array, "narrow narrow"]
    cross: Float[Array, "levels narrow"]
    wide: Float[Array, " levels"]

    @property
    def diagonal(self) -> Float[Array, " coefficients"]:
        return jnp.concatenate([jnp.diag(self.narrow), self.wide])

    def inverse(self, penalties: Float[Array, " coefficients"]) -> "Inverse":
        """Of this matrix with `penalties` added to its diagonal."""
        narrow, wide = jnp.split(penalties, [len(self.narrow)])
        wide = self.wide + wide
        leaning = self.cross / wide[:, None]
        rest = self.narrow + jnp.diag(narrow) - self.cross.T @ leaning
        return Inverse(jnp.linalg.cholesky(rest), leaning, wide)


class Inverse(NamedTuple):
    """An inverse in factors: the Cholesky root of what is left once the wide block is gone."""

    root: Float[Array, "narrow narrow"]
    leaning: Float[Array, "levels narrow"]
    wide: Float[Array, " levels"]

    def colour(self, whitened: Array) -> Array:
        """S·whitened, where the inverse is S·S'."""
        narrow, wide = jnp.split(whitened, [len(self.root)])
        narrow = solve_triangular(self.root, narrow, lower=True, trans=1)
        return jnp.concatenate([narrow, wide / jnp.sqrt(self.wide) - self.leaning @ narrow])

    def whiten(self, vector: Array) -> Array:
        """S'·vector."""
        narrow, wide = jnp.split(vector, [len(self.root)])
        narrow = solve_triangular(self.root, narrow - wide @ self.leaning, lower=True)
        return jnp.concatenate([narrow, wide / jnp.sqrt(self.wide)])

    @property
    def log_determinant(self) -> Scalar:
        """Of the matrix that was inverted."""
        return 2 * jnp.log(jnp.diag(self.root)).sum() + jnp.log(self.wide).sum()

    def parts(self) -> tuple[Float[Array, "narrow coefficients"], Float[Array, " coefficients"]]:
        """R and d such that the inverse is R'R + diag(d)."""
        eye = jnp.eye(len(self.root), dtype=self.root.dtype)
        narrow = solve_triangular(self.root, eye, lower=True)
        own = jnp.pad(1 / self.wide, (len(eye), 0))
        return jnp.hstack([narrow, -narrow @ self.leaning.T]), own

    @property
    def diagonal(self) -> Float[Array, " coefficients"]:
        shared, own = self.parts()
        return (shared**2).sum(0) + own
