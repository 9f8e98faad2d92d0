"""What every distribution offers. All live on [0, inf)."""

import abc
import math
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, PRNGKeyArray, Scalar

from ..numerics import (
    ANYTHING,
    NON_NEGATIVE_OR_INFINITE,
    Numbers,
    Parameters,
    as_count,
    as_floats,
    compiled,
)

MAX_ORDER = 8

Points: TypeAlias = Float[Array, "*shape"]
Rule: TypeAlias = tuple[Float[Array, "nodes"], Float[Array, "nodes"]]


class Distribution(Parameters):
    """A distribution on [0, inf). Its methods act on each element of their input.

    Attributes:
        held: The fields that `calibrate.severity` leaves as they are, such as a threshold.
    """

    held: ClassVar[tuple[str, ...]] = ()

    @compiled(x=ANYTHING)
    def log_sf(self, x: Numbers) -> Points:
        """log P(Z > x), accurate where the probability itself would underflow."""
        x = jnp.asarray(x)
        return jnp.where(jnp.isnan(x), x, self._log_sf(x))

    @compiled(x=ANYTHING)
    def sf(self, x: Numbers) -> Points:
        """The survival function P(Z > x)."""
        return self._sf(jnp.asarray(x))

    @compiled(x=ANYTHING)
    def cdf(self, x: Numbers) -> Points:
        """P(Z ≤ x)."""
        log_sf = self.log_sf(x)
        return jnp.where(log_sf < -1, 1 - jnp.exp(log_sf), 0 - jnp.expm1(log_sf))

    @compiled(x=ANYTHING)
    def log_prob(self, x: Numbers) -> Points:
        """The log of the density at x; for a discrete distribution, of the mass."""
        x = jnp.asarray(x)
        return jnp.where(jnp.isnan(x), x, self._log_prob(x))

    @compiled(q=ANYTHING)
    def quantile(self, q: Numbers) -> Points:
        """The least x with P(Z ≤ x) ≥ q; NaN for q outside [0, 1]."""
        return self.inverse_log_sf(jnp.log1p(-jnp.asarray(q)))

    @compiled(log_sf=ANYTHING)
    def inverse_log_sf(self, log_sf: Numbers) -> Points:
        """The least x with log P(Z > x) ≤ `log_sf`: a quantile that reaches far into the tail."""
        log_sf = jnp.asarray(log_sf)
        possible = log_sf <= 0
        return jnp.where(possible, self._inverse_log_sf(jnp.where(possible, log_sf, -1)), jnp.nan)

    @compiled()
    def mean(self) -> Scalar:
        """E[Z], which may be inf."""
        return self._mean()

    def sample(self, key: PRNGKeyArray, size: int | Sequence[int] = ()) -> Points:
        """Independent draws, in an array of shape `size`."""
        sizes = size if isinstance(size, Sequence) else [size]
        return self._checked_sample(key, tuple(as_count("size", n, 0) for n in sizes))

    def excess_moment(self, order: int, deductible: Numbers, limit: Numbers = math.inf) -> Points:
        """E[((min(Z, limit) − deductible)⁺)^order], which may be inf.

        The order is a whole number up to 8. Order 0 gives the probability of a payment.
        """
        deductible, limit = as_floats("deductible", deductible), as_floats("limit", limit)
        NON_NEGATIVE_OR_INFINITE.check("deductible", deductible)
        NON_NEGATIVE_OR_INFINITE.check("limit", limit)
        return self._checked_moment(as_count("order", order, 0, MAX_ORDER), deductible, limit)

    @compiled()
    def _checked_sample(self, key: Array, shape: tuple[int, ...]) -> Array:
        return self._sample(key, shape)

    @compiled()
    def _checked_moment(self, order: int, deductible: Array, limit: Array) -> Array:
        lower, upper = jnp.broadcast_arrays(deductible, limit)
        pays, valid = (upper > lower) & (lower >= 0), (lower >= 0) & (upper >= 0)
        lower = jnp.where(pays, lower, 0)
        if order == 0:
            moment = self.sf(lower)
        else:  # the limit keeps its own shape: a method may branch on it
            moment = self._excess_moment(order, lower, jnp.where(limit > 0, limit, 1))
        return jnp.where(pays, moment, jnp.where(valid, 0, jnp.nan))

    def tail_index(self) -> Scalar:
        """The order from which moments are infinite; inf if all are finite."""
        return jnp.full((), jnp.inf, self.dtype)

    def tail_rate(self) -> Scalar:
        """The s from which E[e^{sZ}] is infinite: 0 for a heavy tail, inf for a very light one."""
        return jnp.full((), jnp.inf, self.dtype)

    def atoms(self) -> Rule:
        """The points that hold mass, and their masses. Both are empty if there is a density."""
        return jnp.zeros(0, self.dtype), jnp.zeros(0, self.dtype)

    def kinks(self) -> Float[Array, "kinks"]:
        """Points at which a quadrature should break, as the density may jump there."""
        return jnp.zeros(0, self.dtype)

    @abc.abstractmethod
    def quadrature(
        self, lower: Array | float = -math.inf, upper: Array | float = math.inf, points: int = 64
    ) -> Rule:
        """Nodes and weights with Σ weight·h(node) ≈ E[h(Z); lower < Z ≤ upper], for smooth h.

        The bounds are scalars. Atoms are exact, and each continuous part takes `points` nodes.
        """

    @property
    def dtype(self) -> jnp.dtype:
        """The widest dtype among the parameters."""
        return max((jnp.result_type(x) for x in jax.tree.leaves(self)), key=lambda t: t.itemsize)

    def _sf(self, x: Array) -> Array:
        return jnp.exp(self.log_sf(x))

    @abc.abstractmethod
    def _log_sf(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _log_prob(self, x: Array) -> Array: ...

    @abc.abstractmethod
    def _inverse_log_sf(self, log_sf: Array) -> Array: ...

    @abc.abstractmethod
    def _mean(self) -> Array: ...

    @abc.abstractmethod
    def _sample(self, key: Array, shape: tuple[int, ...]) -> Array: ...

    @abc.abstractmethod
    def _excess_moment(self, order: int, lower: Array, upper: Array) -> Array:
        """For order ≥ 1 and 0 ≤ lower < upper, where `upper` broadcasts to `lower`'s shape."""
