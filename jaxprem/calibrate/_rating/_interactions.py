"""The few pairs of factors that act together, chosen inside the compiled fit.

Each factor is cut into a few bands, and X has some spare terms with a column for each pair of
bands. A pilot fit's residuals decide which pair of factors fills each; a term that no pair earns
stays empty. So shapes never depend on the outcomes, and `jit` gives the same tariff as a bare call.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from .._columns import totals

_DEVIATIONS = (0.02, 0.05, 0.12, 0.3, 0.75)
_EVIDENCE = 3.0  # the log-odds by which a pair must beat chance, over the log of their number


class Crosses(NamedTuple):
    """The spare terms, and what may fill them.

    Attributes:
        terms: Which terms of X they are.
        columns: Their column for each pair of bands.
        candidates: The pairs of terms to choose from.
        bands: The band of each column of X; −1 for none.
    """

    terms: Int[Array, " spare"]
    columns: Int[Array, "spare bands bands"]
    candidates: Int[Array, "pairs 2"]
    bands: Int[Array, " columns"]

    def _cells(self, codes: Array, pair: Array) -> Array:
        first, second = self.bands[codes[self.candidates[pair]]]
        known = (pair >= 0) & (first >= 0) & (second >= 0)
        return jnp.where(known, first * self.columns.shape[1] + second, -1)

    def filled(self, codes: Int[Array, "terms rows"], chosen: Int[Array, " spare"]) -> Array:
        """The codes of X, with these candidates in the spare terms; −1 leaves one empty."""
        cells = jax.vmap(lambda pair: self._cells(codes, pair))(chosen)
        return codes.at[self.terms].set(jnp.where(cells < 0, 0, cells + self.columns[:, :1, 0]))

    def choose(self, codes: Array, scores: Array, weights: Array) -> Int[Array, " spare"]:
        """The candidates whose cells, as random effects, add most to the marginal likelihood."""
        scores, weights = jax.lax.stop_gradient((scores, weights))
        variances = jnp.asarray(_DEVIATIONS, scores.dtype)[:, None] ** 2

        def gain(pair: Array) -> Array:
            cells, size = self._cells(codes, pair), self.columns[0].size
            score, weight, square = (totals(x, cells, size) for x in (scores, weights, scores**2))
            # By the squares, one large loss is not taken for an effect.
            spread = 1 + variances * jnp.maximum(weight, square)[None]
            # The factors themselves have taken up a degree of freedom for each band.
            filled = (weight > 0).reshape(self.columns.shape[1:]).astype(weight.dtype)
            free = 1 - (filled.max(0).sum() + filled.max(1).sum() - 1) / filled.sum()
            gains = variances * score[None] ** 2 / spread - free * jnp.log(spread)
            return jnp.where(free > 0, gains.sum(1).max() / 2, 0)

        pairs = jnp.arange(len(self.candidates), dtype=jnp.int32)
        gains, best = jax.lax.top_k(jax.lax.map(gain, pairs), self.terms.size)
        return jnp.where(gains > _EVIDENCE + math.log(pairs.size), best, -1)
