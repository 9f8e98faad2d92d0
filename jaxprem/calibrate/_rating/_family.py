"""What a regression needs to know of its likelihood."""

import abc
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, Scalar

from ._matrix import Pooling


class Family(eqx.Module):
    """A likelihood of the rows' linear predictor η, and of a few `hidden` parameters of its own."""

    @property
    def joint(self) -> bool:
        """Whether `loss` is also minimised in the hidden parameters."""
        return True

    @property
    @abc.abstractmethod
    def start(self) -> Float[Array, " hidden"]: ...

    def anchor(self, eta: Array, hidden: Array) -> Any:
        """What `loss` holds fixed through a round that starts here."""
        return None

    @abc.abstractmethod
    def loss(self, eta: Array, hidden: Array, anchor: Any) -> Scalar:
        """The negative log-likelihood at dispersion 1, less any constant."""

    @abc.abstractmethod
    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        """Each row's expected information, and how its policy pools it."""

    def stiffness(self, eta: Array, hidden: Array) -> Float[Array, " hidden"]:
        """Roughly, the curvature of the loss in each hidden parameter."""
        return jnp.ones_like(hidden)

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Scalar:
        """The score's variance over its information, once `spent` parameters have been fitted."""
        return jnp.ones((), eta.dtype)

    def revise(
        self, eta: Array, hidden: Array, noise: Array, tolerance: Any
    ) -> tuple[Array, Array]:
        """The hidden parameters that are not `joint`, at this η, and whether they were found."""
        return hidden, jnp.asarray(True)


class Merged(Family):
    """A family whose alike rows are added up, for all that depends only on their sums."""

    sums: Family
    rows: Family
    sets: Int[Array, " rows"]

    @property
    def joint(self) -> bool:
        return self.sums.joint

    @property
    def start(self) -> Array:
        return self.sums.start

    def anchor(self, eta: Array, hidden: Array) -> Any:
        return self.sums.anchor(eta, hidden)

    def loss(self, eta: Array, hidden: Array, anchor: Any) -> Array:
        return self.sums.loss(eta, hidden, anchor)

    def weights(self, eta: Array, hidden: Array) -> tuple[Array, Pooling | None]:
        return self.sums.weights(eta, hidden)

    def stiffness(self, eta: Array, hidden: Array) -> Array:
        return self.sums.stiffness(eta, hidden)

    def noise(self, eta: Array, hidden: Array, spent: Array | float) -> Array:
        return self.rows.noise(eta[self.sets], hidden, spent)

    def revise(
        self, eta: Array, hidden: Array, noise: Array, tolerance: Any
    ) -> tuple[Array, Array]:
        return self.rows.revise(eta[self.sets], hidden, noise, tolerance)
