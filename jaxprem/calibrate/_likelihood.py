"""What the fits by maximum likelihood share: sums over rows, and their result."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..distributions import Distribution
from ..numerics import REAL, Expansion, Result, epsilon

ACCURACY = 1e-3  # a fit whose parameters rounding could move by more is NOT_CONVERGED
_BLOCK = 8192


class DistributionFit(Result):
    """A distribution fitted by maximum likelihood.

    Attributes:
        distribution: The fitted distribution.
        log_likelihood: Its log-likelihood, constants included.
        aic: Twice the number of parameters less twice the log-likelihood. Lower is better.
        stderr: The standard error of each field, by dotted name; 0 for one that was held.
        covariance: The inverse of the observed information, in field order and on the fields'
            own scale. A list, such as a mixture's weights, has a row for each element.
    """

    distribution: Distribution
    log_likelihood: Scalar
    aic: Scalar
    stderr: dict[str, Float[Array, "..."]]
    covariance: Float[Array, "parameters parameters"]


def safe_sqrt(x: Array) -> Array:
    """The square root of a variance, with a finite derivative where that rounds to 0 or less."""
    return jnp.where(x <= 0, 0, jnp.sqrt(jnp.where(x <= 0, 1, x)))


def average(values: Array, weights: Array) -> Array:
    """The weighted mean. One weight for all is not spread out, which would cost as much again."""
    return values.mean() if weights.ndim == 0 else (weights * values).sum() / weights.sum()


def in_blocks(*columns: Array) -> tuple[Array, ...]:
    """Columns laid out for `weighted_sum`. The last holds weights, so its padding is 0."""
    if columns[0].size <= 2 * _BLOCK:
        return columns
    padding = (0, -columns[0].size % _BLOCK)
    padded = [jnp.pad(x, padding, "edge") for x in columns[:-1]] + [jnp.pad(columns[-1], padding)]
    return tuple(x.reshape(-1, _BLOCK) for x in padded)


def weighted_sum(fn: Callable[..., Array], columns: tuple[Array, ...]) -> Array:
    """Σ weight·fn(row), a block at a time so that second derivatives stay in the cache."""

    def total(block: tuple[Array, ...]) -> Array:
        weights, values = block[-1], fn(*block[:-1])
        # A row without weight may lie outside a law's support.
        return (weights * jnp.where((weights == 0) & jnp.isinf(values), 0, values)).sum()

    return total(columns) if columns[0].ndim == 1 else jax.lax.map(total, columns).sum()


def from_logs(family: type[Distribution], logs: Iterable[Array]) -> Any:
    """A distribution from the logs of its fields. A real field, such as `mu`, is a log already."""
    real = [field.metadata["domain"] == REAL for field in dataclasses.fields(family)]
    return family(*(x if as_is else jnp.exp(x) for x, as_is in zip(logs, real, strict=True)))


def spread_of_logs(
    logs: Callable[[Array], Array], found: Expansion, information: Array
) -> tuple[Array, Array]:
    """The covariance of `logs(point)`, and how far rounding in a loss of size 1 may move them.

    The loss that was expanded is the negative log-likelihood divided by `information`.
    """
    jacobian = jax.jacfwd(logs)(found.point)
    response = _solve_definite(found.curvature, jacobian.T)
    covariance = jacobian @ response / information
    rounding = 2 * epsilon(response) * jnp.abs(response).sum(0).max()
    return (covariance + covariance.T) / 2, rounding


def _solve_definite(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan, which needs no pivoting here. At this size it is much lighter than LAPACK."""
    size = len(matrix)
    table = jnp.concatenate([matrix, right], 1)
    for k in range(size):
        row = table[k : k + 1] / table[k, k]
        table = jnp.where(np.arange(size)[:, None] == k, row, table - table[:, k : k + 1] * row)
    return table[:, size:]


def describe(
    family: type[Distribution], logs: Array, covariance: Array, log_likelihood: Array
) -> dict[str, Any]:
    """The fields of a `DistributionFit`, from the logs of the parameters and their covariance."""
    fields = dataclasses.fields(family)
    real = jnp.array([field.metadata["domain"] == REAL for field in fields])
    slopes = jnp.exp(jnp.where(real, 0, logs))
    errors = slopes * safe_sqrt(jnp.diag(covariance))
    return {
        "distribution": from_logs(family, logs),
        "log_likelihood": log_likelihood,
        "aic": 2 * (len(fields) - log_likelihood),
        "stderr": {field.name: error for field, error in zip(fields, errors, strict=True)},
        "covariance": slopes[:, None] * covariance * slopes[None],
    }
