"""The Bühlmann-Straub estimators, with the conventions of R's actuar.

Group i has ratios Xᵢⱼ = loss/exposure with exposures wᵢⱼ, their total wᵢ and their mean Xᵢ. With N
rows, I groups, total exposure w and overall mean X̄:

    s² = Σ wᵢⱼ(Xᵢⱼ − Xᵢ)² / (N − I)
    a² = (Σ wᵢ(Xᵢ − X̄)² − (I − 1)s²) / (w − Σ wᵢ²/w)
    zᵢ = a²wᵢ / (a²wᵢ + s²),    μ = Σ zᵢXᵢ / Σ zᵢ,  or X̄ if a² ≤ 0
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..numerics import (
    Domain,
    Numbers,
    Result,
    Status,
    concrete,
    diagnostic,
    divide,
    first_failure,
    kernel,
)
from ._columns import Keys, column, is_traced, number_keys, totals

_LOSS = Domain(missing=True)
_EXPOSURE = Domain(0, math.inf, includes_lower=True, missing=True)


class CredibilityFit(Result):
    """A portfolio's structure, and each group's credibility premium.

    Attributes:
        mean: The collective mean for a unit of exposure, weighted by credibility.
        between: The variance between groups: `raw_between`, or 0 if that is negative.
        raw_between: Its unbiased estimate.
        within: The pooled variance within a group, for a unit of exposure.
        factors: The credibility of each of `groups`; 0 for one without a usable row.
        premiums: The expected loss of each of `groups`, for a unit of exposure.
        left_out: The number of rows with a missing loss, key or exposure, or with no exposure.
    """

    mean: Array
    between: Array
    raw_between: Array
    within: Array
    factors: Array
    premiums: Array
    left_out: Array = diagnostic()
    _keys: Any = dataclasses.field(default=None, repr=False)

    @property
    def groups(self) -> Any:
        """The distinct keys, sorted. Traced keys are padded to one a row by repeating the last."""
        return self._keys.values if isinstance(self._keys, Keys) else self._keys


def credibility(losses: Numbers, groups: Any, exposures: Numbers | None = None) -> CredibilityFit:
    """Estimate the Bühlmann-Straub model from a row for each group and period, in any order.

    Args:
        losses: Each row's total loss, not its ratio to exposure. NaN marks a missing one.
        groups: Each row's key, such as a policy number or a name.
        exposures: Each row's exposure, by default 1.

    Raises:
        ValueError: If the usable rows hold fewer than two groups, or no group twice.
    """
    losses = column("losses", losses, _LOSS)
    if exposures is not None:
        exposures = column("exposures", exposures, _EXPOSURE, losses.size)
    keys, index = number_keys(groups, losses.size)
    fit = _estimate(losses, exposures, index, max(keys.size, 1))
    status = concrete(fit.status)
    if status is not None and np.asarray(status) == Status.INVALID_INPUT:
        raise ValueError(
            "credibility needs at least two groups, and two periods of one of them, "
            "among the rows that have a loss and an exposure above 0"
        )
    return dataclasses.replace(fit, _keys=keys if is_traced(keys) else Keys(keys))


@kernel(losses=_LOSS, exposures=_EXPOSURE)
def _estimate(losses: Array, exposures: Array | None, index: Array, size: int) -> CredibilityFit:
    exposures = jnp.ones_like(losses) if exposures is None else exposures
    used = ~jnp.isnan(losses) & (exposures > 0) & (index >= 0)
    losses, exposures = jnp.where(used, losses, 0), jnp.where(used, exposures, 0)
    # In the data's own units, squares and their derivatives could leave float32's range.
    money, volume = jax.lax.stop_gradient((jnp.abs(losses).mean(), exposures.mean()))
    money = jnp.where(money > 0, money, 1)
    losses, exposures, unit = losses / money, exposures / volume, money / volume

    weights = totals(exposures, index, size)
    means = divide(totals(losses, index, size), weights)
    rows, seen = used.sum(dtype=jnp.int32), (weights > 0).sum(dtype=jnp.int32)
    misses = divide(losses, exposures) - means[index]
    within = (exposures * misses**2).sum() / (rows - seen).astype(losses.dtype)

    total = weights.sum()
    overall = losses.sum() / total
    spread = (weights * (means - overall) ** 2).sum() - (seen - 1).astype(losses.dtype) * within
    # Sums of the weights before each, as w − wᵢ would cancel where one group is nearly all.
    pairs = 2 * (weights * jnp.cumulative_sum(weights[:-1], include_initial=True)).sum()
    raw = spread * total / pairs
    between = jnp.where(raw > 0, raw, 0)
    factors = divide(between * weights, between * weights + within)
    mean = divide((factors * means).sum(), factors.sum(), overall)
    return CredibilityFit(
        mean * unit,
        between * unit * unit,
        raw * unit * unit,
        within * money * unit,
        factors,
        (mean + factors * (means - mean)) * unit,
        used.size - rows,
        status=first_failure(((seen < 2) | (rows == seen), Status.INVALID_INPUT)),
    )
