"""A fitted tariff, and what it expects of the next period."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ...numerics import NON_NEGATIVE, Numbers, Result, as_floats
from .._columns import column
from ._interactions import Crosses
from ._labels import columns_of, count_rows, look_up, named
from ._matrix import Rows
from ._relativities import Interactions, Relativities


class TariffFit(Result):
    """A tariff, and what each policy's record adds to it.

    Attributes:
        base_rate: The expected outcome of a unit of exposure, where every multiplier is 1.
        relativities: The table of the factors' multipliers.
        interactions: The table of further multipliers, for pairs of factors.
        between: The variance τ² of the policies' hidden multipliers; 0 without `groups`.
        memory: ρ, the share of what a record says that survives a period.
        dispersion: φ: 1 for counts, and Pearson's estimate for losses.
        log_likelihood: For counts the exact one, constants included and penalties not. For losses
            a quasi-likelihood: minus half the scaled deviance of each row from its forecast.
        rates: For each row, the tariff's rate, before its policy's record.
        multipliers: For each row, its policy's multiplier m for the next period.
        variances: For each row, the filter's v that goes with that m.
        credibilities: For each row, the weight 1 − v/τ² that its policy's record has earned.
    """

    base_rate: Scalar
    relativities: Relativities
    interactions: Interactions
    between: Scalar
    memory: Scalar
    dispersion: Scalar
    log_likelihood: Scalar
    rates: Float[Array, " rows"]
    multipliers: Float[Array, " rows"]
    variances: Float[Array, " rows"]
    credibilities: Float[Array, " rows"]
    _effects: Float[Array, " columns"] = dataclasses.field(repr=False)
    _by_policy: Float[Array, " policies"] = dataclasses.field(repr=False)
    _crosses: Crosses | None = dataclasses.field(default=None, repr=False)
    _layout: Any = dataclasses.field(default=None, repr=False)
    _groups: Any = dataclasses.field(default=None, repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how the factors were read, and on which of them interact."""
        pairs = ", and for ".join(f"{a!r} with {b!r}" for a, b in self.interactions.pairs)
        crossed = f"Beyond its relativities, the tariff has multipliers for {pairs}."
        return (*self._layout.notes, crossed) if pairs else self._layout.notes

    def predict(
        self, factors: Any, groups: Any = None, exposures: Numbers | None = None
    ) -> Float[Array, " rows"]:
        """The next period's expected total, for each row given.

        A level or a policy that the fit has not seen gets the multiplier 1, as all policies do
        without `groups`. Columns that the fit did not use are ignored.
        """
        given, layout = columns_of(factors), self._layout
        if absent := [name for name in layout.names if name not in given]:
            raise ValueError(f"factors lacks the column {absent[0]!r}, which the tariff uses")
        size = count_rows(named({name: given[name] for name in layout.names}, groups=groups))
        exposures = as_floats("exposures", 1.0 if exposures is None else exposures)
        size = exposures.size if size is None else size
        exposures = column("exposures", exposures, NON_NEGATIVE, size)
        policies = np.full(size, -1, np.int32)
        if groups is not None and self._groups is not None:
            policies = look_up("groups", groups, self._groups)
        rows = layout.rows({at: term.place(given) for at, term in layout.factors.items()}, size)
        arrays = self.base_rate, self._effects, self._by_policy, self.interactions._chosen
        return _expected(*arrays, self._crosses, rows, policies, exposures)


@jax.jit
def _expected(
    base: Array,
    effects: Array,
    by_policy: Array,
    chosen: Array,
    crosses: Crosses | None,
    rows: Rows,
    policies: Array,
    exposures: Array,
) -> Array:
    rows = rows._replace(shares=rows.shares.astype(base.dtype)).crossed(crosses, chosen)
    rates = base * jnp.exp(rows.times(effects)) * jnp.append(by_policy, 1.0)[policies]
    return rates * exposures.astype(base.dtype)
