"""The design matrix X, held as each row's column in each term, and its information X'WX."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from ...numerics import scan
from .._columns import totals
from ._information import Information
from ._interactions import Crosses

_BLOCK = 2048  # rows at a time, for the cache, and because long float32 sums lose digits


class Rows(NamedTuple):
    """Rows of X. The first terms are curves: their rows lie between a column and the next.

    Column 0 stands for none, and has no effect.
    """

    codes: Int[Array, "terms rows"]
    shares: Float[Array, "curves rows"]

    def crossed(self, crosses: Crosses | None, chosen: Array) -> "Rows":
        """With the `chosen` interactions in the spare terms."""
        return self if crosses is None else self._replace(codes=crosses.filled(self.codes, chosen))

    def times(self, effects: Float[Array, " columns"]) -> Float[Array, " rows"]:
        """X·effects."""
        steps = jnp.diff(effects, append=0.0)
        total = jnp.zeros(self.codes.shape[1], effects.dtype)
        for term, codes in enumerate(self.codes):
            total += _take(effects, codes)
            if term < len(self.shares):
                total += self.shares[term] * _take(steps, codes)
        return total

    def totals(self, values: Float[Array, " rows"], columns: int) -> Float[Array, " columns"]:
        """X'·values."""
        curves = len(self.shares)

        def between(term: tuple[Array, Array]) -> Array:
            return totals(values * term[1], term[0], columns)

        whole = jax.lax.map(lambda codes: totals(values, codes, columns), self.codes).sum(0)
        onward = jax.lax.map(between, (self.codes[:curves], self.shares)).sum(0)
        return whole - onward + jnp.roll(onward, 1)

    def entries(self, rows: Array) -> tuple[Int[Array, "rows slots"], Float[Array, "rows slots"]]:
        """The columns and values in these rows: each curve's upper entry, then each term's own."""
        codes, shares = (jnp.take(x, rows, 1, mode="clip").T for x in self)
        curves = shares.shape[1]
        ones = jnp.ones((rows.size, codes.shape[1] - curves), shares.dtype)
        return jnp.hstack([codes[:, :curves] + 1, codes]), jnp.hstack([shares, 1 - shares, ones])


def _take(values: Array, index: Array) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Changes(NamedTuple):
    """Where factors change within a policy.

    Attributes:
        slots: The entries of a row that may change.
        columns: The columns that they fall in.
        rows: All rows, in blocks of `POLICIES_AT_ONCE` whole policies, padded with −1.
    """

    slots: Int[Array, " changing"]
    columns: Int[Array, " reached"]
    rows: Int[Array, "blocks length"]


POLICIES_AT_ONCE = 1024


class Pooling(NamedTuple):
    """Each row's policy, and the share z of each policy's weight that its own multiplier takes."""

    policies: Int[Array, " rows"]
    credibility: Float[Array, " policies"]
    weights: Float[Array, " policies"]

    def left(self, weights: Float[Array, " rows"]) -> Float[Array, " rows"]:
        """What the rows' weights still tell of a factor that is constant within policies."""
        return weights * (1 - self.credibility[self.policies])


class Matrix(NamedTuple):
    """X, and the effects of its columns in terms of the coefficients.

    Attributes:
        rows: X. The wide term, if any, is the last, and so are its columns and coefficients.
        basis: The narrow columns' effects for each narrow coefficient. The first is the intercept.
        wide: 1 for each wide column that has an effect, and 0 for a base level.
        blocks: For each coefficient, which fitted variance shrinks it; −1 for none.
        pilot: Where the logs of those variances' roots start.
    """

    rows: Rows
    basis: Float[Array, "columns narrow"]
    wide: Float[Array, " levels"]
    blocks: Int[Array, " coefficients"]
    pilot: Float[Array, " variances"]
    changes: Changes | None
    crosses: Crosses | None

    @property
    def width(self) -> int:
        return len(self.basis) + self.wide.size

    def crossed(self, chosen: Array) -> "Matrix":
        return self._replace(rows=self.rows.crossed(self.crosses, chosen))

    def effects(self, coefficients: Array) -> Float[Array, " columns"]:
        narrow, wide = jnp.split(coefficients, [self.basis.shape[1]])
        return jnp.concatenate([self.basis @ narrow, self.wide * wide])

    def times(self, coefficients: Array) -> Float[Array, " rows"]:
        return self.rows.times(self.effects(coefficients))

    def information(self, weights: Array, pooling: Pooling | None = None) -> Information:
        """X'WX, less what the policies' own multipliers explain: Σ z·(Σwx)(Σwx)'/Σw.

        For two entries of which one is constant within policies, that only turns w into w·(1 − z).
        A wide term is taken to be constant.
        """
        columns = len(self.basis)
        left = weights if pooling is None else pooling.left(weights)
        products = self._products(weights, left)
        narrow = products[:columns] + products[:columns].T
        if pooling is not None and self.changes is not None:
            reached = jnp.ix_(self.changes.columns, self.changes.columns)
            narrow = narrow.at[reached].add(-self._explained(weights, pooling, self.changes))
        wide = totals(left, self.rows.codes[-1] - columns, self.wide.size) if self.wide.size else 0
        return Information(
            self.basis.T @ narrow @ self.basis,
            self.wide[:, None] * (products[columns:] @ self.basis),
            self.wide * wide,
        )

    def _products(self, weights: Array, left: Array) -> Float[Array, "all narrow"]:
        """Half of X'WX: each pair of a row's entries once, but not a wide one with itself."""
        slots, columns = len(self.rows.codes) + len(self.rows.shares), len(self.basis)
        first, second = (x[: -1 if self.wide.size else None] for x in np.tril_indices(slots))
        halves = jnp.asarray(np.where(first == second, 0.5, 1), weights.dtype)[None]
        size = min(max(_BLOCK, self.width * columns // first.size), weights.size)

        def add(rows: Array) -> Array:
            index, values = self.rows.entries(rows)
            full, weight = (
                x.at[rows].get(mode="fill", fill_value=0)[:, None] for x in (weights, left)
            )
            if self.changes is not None:
                changing = jnp.zeros(slots, bool).at[self.changes.slots].set(True)
                weight = jnp.where((changing[first] & changing[second])[None], full, weight)
            places = index[:, first] * columns + index[:, second]
            terms = halves * weight * values[:, first] * values[:, second]
            table = jnp.zeros(self.width * columns, weights.dtype)
            return table.at[places].add(terms, mode="drop", wrap_negative_indices=False)

        starts, offsets = jnp.arange(0, weights.size, size), jnp.arange(size)
        return _sum_over(lambda start: add(start + offsets), starts).reshape(self.width, columns)

    def _explained(self, weights: Array, pooling: Pooling, changes: Changes) -> Array:
        """Σ z·(Σwx)(Σwx)'/Σw over the policies, in the columns that change within them."""
        size = changes.columns.size
        places = jnp.full(self.width, size).at[changes.columns].set(jnp.arange(size))
        shares = pooling.credibility / jnp.where(pooling.weights > 0, pooling.weights, 1)
        at_once = min(POLICIES_AT_ONCE, shares.size)

        def add(rows: Array) -> Array:
            index, values = (x[:, changes.slots] for x in self.rows.entries(rows))
            policies, values = pooling.policies[rows], values * weights[rows][:, None]
            local = jnp.where(rows >= 0, policies % at_once, at_once)
            sums = jnp.zeros((at_once, size), weights.dtype)
            sums = sums.at[local[:, None], places[index]].add(values, mode="drop")
            own = policies[0] + jnp.arange(at_once, dtype=policies.dtype)
            return (sums * shares.at[own].get(mode="clip")[:, None]).T @ sums

        return _sum_over(add, changes.rows)


def _sum_over(fn: Callable[[Array], Array], items: Array) -> Array:
    """Σ fn(item). A derivative computes each again, and so needs the memory of only one."""
    fn = jax.checkpoint(fn, prevent_cse=False)
    shape = jax.eval_shape(fn, items[0])
    return scan(lambda x, item: (x + fn(item), None), jnp.zeros_like(shape), items)[0]
