"""What the steppers need to know of a differential equation."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import epsilon

MAX_STEPS = 200_000
State = Float[Array, "*parts"]


class System(eqx.Module):
    """An equation y' = `rate`(x, y) that is smooth within each of its regimes."""

    @abc.abstractmethod
    def rate(self, x: Scalar, y: State, regime: Scalar | None) -> State:
        """y' in the given regime, or for None in the one that holds at (x, y)."""

    @abc.abstractmethod
    def scale(self, x: Scalar, y: State) -> State:
        """What the error in each part of y is measured against."""

    @abc.abstractmethod
    def longest_step(self, x: Scalar) -> Scalar:
        """A step from x that is stable, for the derivatives too."""

    def regime(self, x: Scalar, y: State) -> Scalar | None:
        """The regime at (x, y), or None if they are not told apart."""
        return None

    def margin(self, x: Scalar, y: State, regime: Scalar) -> Scalar:
        """A number of order 1 that turns negative where `regime` ends."""
        raise NotImplementedError

    def escaped(self, x: Scalar, y: State) -> Array | None:
        """Whether y is bound for infinity, or None if it never can be."""
        return None


class Span(NamedTuple):
    """A system over a stretch of x, as s runs from 0 to 1. Its ends are then parameters too."""

    system: System
    start: Scalar
    width: Scalar

    def at(self, s: Scalar) -> Scalar:
        """x."""
        return self.start + self.width * s

    def longest_step(self, s: Scalar) -> Scalar:
        """In s."""
        return self.system.longest_step(self.at(s)) / jnp.abs(self.width)

    def viable(self, y: State) -> Array:
        """Whether a run from y can end within `MAX_STEPS`."""
        return jnp.isfinite(y).all() & (MAX_STEPS * self.longest_step(1 + 0 * self.width) >= 1)


class Run(NamedTuple):
    """Where a run ended. All are floats, so that they pass through derivative rules alike."""

    state: State
    share: Scalar  # of the span
    status: Scalar  # UNBOUNDED if it escaped


def step_tolerance(like: Array, wanted: Array | float) -> Scalar:
    """The relative error allowed in a step: as `wanted`, if the dtype can tell."""
    return jnp.maximum(jnp.asarray(wanted, like.dtype), 16 * epsilon(like))
