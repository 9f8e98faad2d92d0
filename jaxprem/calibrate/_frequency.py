"""Claim counts that are Poisson, at a rate that is gamma-distributed between groups.

A group has N claims where μ = mean·exposure are expected. With φ = 1/shape, Stirling's error δ and
any reference count M, the log-likelihood of its rows is that of Poisson counts totalling M, plus

    M − N + log((1 + φN)/(1 + φμ))/φ + N·log(μ(1 + φN)/(M(1 + φμ)))
          − ½·log(1 + φN) + δ(1/φ + N) − δ(1/φ).

With M near N no large terms cancel, and the Poisson limit φ = 0 is an ordinary point. The search
runs in t with φ ∝ sinh²t, so that this bound is an ordinary minimum too.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..distributions import Gamma
from ..numerics import (
    NON_NEGATIVE,
    Numbers,
    Status,
    divide,
    exprel,
    first_failure,
    implicit_expansion,
    kernel,
    log_gamma_density,
    lowest_minimum,
    noise,
    stirling_error,
)
from ._columns import Levels, column, is_traced, number_keys, refuse, totals, uncovered
from ._likelihood import (
    ACCURACY,
    DistributionFit,
    describe,
    in_blocks,
    spread_of_logs,
    weighted_sum,
)

_POISSON_SHAPE = 1e6


class FrequencyFit(DistributionFit):
    """The gamma distribution of the claim rate, for a unit of exposure.

    Attributes:
        overdispersed: Whether the groups differ by more than chance. If not, the fit is the Poisson
            limit: the observed mean rate with its Poisson error, and a shape held at a million or
            more, whose standard error is 0.
    """

    overdispersed: Array


def frequency(
    counts: Numbers, groups: Any = None, exposures: Numbers | None = None
) -> FrequencyFit:
    """Fit the Poisson-gamma model by maximum likelihood. Without any claim it is `NOT_CONVERGED`.

    Args:
        counts: Each row's number of claims.
        groups: Each row's key. Rows with one key share a claim rate; by default each has its own.
        exposures: Each row's exposure, by default 1.

    Raises:
        ValueError: If a key is missing, or a concrete row has claims but no exposure.
    """
    counts = column("counts", counts, NON_NEGATIVE)
    if exposures is not None:
        exposures = column("exposures", exposures, NON_NEGATIVE, counts.size)
        refuse("rows with claims need an exposure above 0", uncovered, counts, exposures)
    index, size = None, counts.size
    if groups is not None:
        keys, index = number_keys(groups, counts.size)
        refuse("groups has missing keys", lambda place: place < 0, index)
        size = keys.size
    levels = None
    if not is_traced(counts, index):
        known = np.asarray(counts)
        sums = known if index is None else np.bincount(index, known, size).astype(known.dtype)
        levels = Levels.of(sums)
    return _estimate(counts, exposures, index, size, levels)


class _Groups(NamedTuple):
    rows: tuple[Array, ...]  # N, μ at the observed mean rate, M, and a weight
    levels: tuple[Array, ...]  # the distinct N, and their weights
    least: Array  # the φ that stands for 0
    unit: Array  # the φ that the data can just tell from 0, for each unit of weight


@kernel(counts=NON_NEGATIVE, exposures=NON_NEGATIVE)
def _estimate(
    counts: Array, exposures: Array | None, index: Array | None, size: int, levels: Levels | None
) -> FrequencyFit:
    exposures = jnp.ones_like(counts) * (1 if exposures is None else exposures)
    invalid = uncovered(counts, exposures).any() | (False if index is None else (index < 0).any())
    volume = jax.lax.stop_gradient(exposures.mean())
    exposures = exposures / volume
    claims, expected = (x if index is None else totals(x, index, size) for x in (counts, exposures))
    mean = claims.sum() / expected.sum()
    expected, exposures = mean * expected, mean * exposures

    reference = jax.lax.stop_gradient(jnp.maximum(claims, 1))
    ratio = divide(reference, expected)
    rates = exposures * (ratio if index is None else ratio[index])
    constant = _log_poisson(counts, rates).sum() + (expected * ratio - claims).sum()
    poisson = (claims * _log_ratio(expected, reference) + (claims - expected)).sum()

    information = jax.lax.stop_gradient(jnp.minimum(claims, 1).sum())
    squares = jax.lax.stop_gradient((expected**2).sum())
    # Whole powers of ten keep this stand-in for infinity from moving with the data.
    typical = jnp.maximum(squares / jax.lax.stop_gradient(claims.sum()), 1)
    largest = _POISSON_SHAPE * 10 ** jnp.floor(jnp.log10(typical))
    weights = jnp.full_like(claims, 1 / information)
    data = _Groups(
        in_blocks(claims, expected, reference, weights),
        in_blocks(*(Levels(claims, None) if levels is None else levels).weighted(weights)),
        1 / largest,
        jnp.sqrt(information / squares),
    )

    # One large group can make the Poisson limit a peak of its own, so also start far from it.
    by_moments = ((claims - expected) ** 2 - claims).sum() / squares
    guesses = jnp.stack([jnp.maximum(by_moments, data.unit / 100), 1 + jnp.abs(by_moments)])
    starts = jnp.stack([jnp.arcsinh(jnp.sqrt(guesses / data.unit)), jnp.zeros_like(guesses)], 1)
    found, converged = lowest_minimum(_loss, starts, data)
    gain, slack = -found.value - poisson / information, noise(found.value)
    overdispersed = (_dispersion(found.point, data) > 2 * data.least) & (gain > slack)
    at_limit = jnp.isfinite(gain) & ((by_moments <= 0) | (gain >= -slack - data.least / data.unit))

    def logs(point: Array) -> Array:
        log_shape = -jnp.log(_dispersion(point, data))
        return jnp.stack([log_shape, log_shape - point[1]])

    # At the limit the search's Hessian may be singular: keep its derivatives from the data.
    data = jax.tree.map(lambda x: jnp.where(overdispersed, x, jax.lax.stop_gradient(x)), data)
    found = implicit_expansion(_loss, found, data)
    covariance, rounding = spread_of_logs(logs, found, information)
    converged &= rounding < ACCURACY
    of_mean = jnp.diag(jnp.array([0, 1], counts.dtype))
    fields = describe(
        Gamma,
        jnp.where(overdispersed, logs(found.point), jnp.log(largest))
        + of_mean[1] * jnp.log(volume / mean),
        jnp.where(overdispersed, covariance, of_mean / claims.sum()),
        constant + jnp.where(overdispersed, -found.value * information, poisson),
    )
    status = first_failure(
        (invalid, Status.INVALID_INPUT),
        (~jnp.where(overdispersed, converged, at_limit), Status.NOT_CONVERGED),
    )
    return FrequencyFit(**fields, overdispersed=overdispersed, status=status)


def _dispersion(point: Array, data: _Groups) -> Array:
    return data.least + data.unit * jnp.sinh(point[0]) ** 2


def _loss(point: Array, data: _Groups) -> Array:
    phi, level = _dispersion(point, data), jnp.exp(point[1])

    def with_exposure(claims: Array, expected: Array, reference: Array) -> Array:
        mu = level * expected
        miss = (claims - mu) / (1 + phi * mu)
        log_odds = _log_ratio(1 + phi * claims, 1 + phi * mu, phi * miss)
        fitted = mu * (1 + phi * claims) / (1 + phi * mu)
        return miss / exprel(log_odds) + claims * _log_ratio(
            fitted, reference, (claims - reference - miss) / reference
        )

    def counts_alone(claims: Array) -> Array:
        errors = stirling_error(1 / phi + jnp.pad(claims, (1, 0)))
        return errors[1:] - errors[0] - jnp.log1p(phi * claims) / 2

    return -weighted_sum(with_exposure, data.rows) - weighted_sum(counts_alone, data.levels)


def _log_ratio(above: Array, below: Array, excess: Array | None = None) -> Array:
    """log(above/below), or 0 where `above` is 0. `excess` is the ratio less 1, if known better."""
    excess = (above - below) / below if excess is None else excess
    near = jnp.abs(excess) < 0.5
    far = jnp.where(near | (above == 0), 1, above / below)
    return jnp.log1p(jnp.where(near, excess, 0)) + jnp.log(far)


def _log_poisson(counts: Array, rates: Array) -> Array:
    log_rates = jnp.log(jnp.where(rates > 0, rates, 1))
    return jnp.where(rates > 0, log_gamma_density(counts + 1, log_rates) - log_rates, -rates)
