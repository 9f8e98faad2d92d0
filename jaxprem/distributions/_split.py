"""Any law as its atoms and the densities that it mixes, so that a solver can treat each exactly."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ._base import Distribution
from ._mixture import Mixture


class Split(NamedTuple):
    """A distribution taken apart.

    Attributes:
        whole: The distribution itself.
        values: The points that hold mass.
        masses: Their probabilities.
        parts: Each component that has a density, after its probability.
    """

    whole: Distribution
    values: Float[Array, "atoms"]
    masses: Float[Array, "atoms"]
    parts: tuple[tuple[Scalar, Distribution], ...]

    @property
    def continuous(self) -> Array:
        """Whether any weight lies on a density."""
        return jnp.asarray(sum(weight for weight, _ in self.parts) > 0)

    @property
    def largest_atom(self) -> Scalar:
        """The largest value that holds mass, or 0."""
        return jnp.where(self.masses > 0, self.values, 0).max(initial=0)

    @property
    def largest(self) -> Scalar:
        """A bound on the support: the largest atom, or inf if there is a density."""
        return jnp.where(self.continuous, jnp.inf, self.largest_atom)

    def smooth_sf(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        """The probability above x that lies on the densities."""
        return sum((weight * part.sf(x) for weight, part in self.parts), jnp.zeros_like(x))


def split(whole: Distribution) -> Split:
    """The atoms and the densities of `whole`, through mixtures of any depth."""

    def parts(weight: Array, law: Distribution) -> list[tuple[Array, Distribution]]:
        if not isinstance(law, Mixture):
            return [] if law.atoms()[0].size else [(weight, law)]
        shares = weight * law.weights / law.weights.sum()
        return [part for i, inner in enumerate(law.components) for part in parts(shares[i], inner)]

    return Split(whole, *whole.atoms(), tuple(parts(jnp.ones((), whole.dtype), whole)))
