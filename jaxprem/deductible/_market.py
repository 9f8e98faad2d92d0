"""Who buys at a premium p: the customers whose reservation price R(α, β) is at least p.

Each of α and β is a mixture of atoms and densities, so the buyers fall into groups:

    α atom,    β atom      a step at R(α, β)
    α atom,    β density   the tail of β, from the least β that buys
    α density, β atom      the tail of α, from the least α that buys
    α density, β density   the same, at the nodes of a quadrature over β
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..distributions import (
    Burr,
    Distribution,
    Exponential,
    Gamma,
    LogNormal,
    Pareto,
    Split,
    Weibull,
    split,
)
from ..numerics import Status, cond, divide, elementwise, epsilon, first_failure, shortcut
from ._laws import (
    accuracy,
    depth,
    landmarks,
    panels,
    shares_of_sum,
    slack,
    spread,
    tail_mean,
    upper_tail,
)
from ._model import Model, cover_of
from ._prices import Own, Prices

MAX_PAIRS = 2**20
_POINTS, _CHECK_POINTS = 10, 8
_PLAIN = Burr, Exponential, Gamma, LogNormal, Pareto, Weibull  # whose x·hazard(x) is known to rise
_TERMS_AT_ONCE = 2**15
_KNEE = (-20, -14, -9, -5, -2.5, 0, 2.5, 5, 9, 14)  # logs of the loading over the net premium


class Market(NamedTuple):
    """A model made ready for many premiums. Prices and costs are in multiples of `unit`."""

    prices: Prices
    frequency: Split
    aversion: Split
    frequency_marks: tuple[Array, ...]  # the landmarks of each density, unless `unimodal`
    aversion_marks: tuple[Array, ...]
    steps: Array  # the rising prices of all pairs of atoms
    step_share: Array  # the mass from each step upward, and then 0
    step_claims: Array  # the same, weighted by α
    unit: Array
    cost: Array  # the insurer's mean cost of a loss
    log_square: Array  # the log of that cost's second moment, in plain money
    overhead: Array  # L/N
    tolerance: Array  # the relative error past which a result is `NOT_CONVERGED`
    status: Array

    @property
    def smooth(self) -> bool:
        """Whether either type has a density."""
        return bool(self.frequency.parts or self.aversion.parts)

    @property
    def joint(self) -> bool:
        """Whether both have, so that demand is a quadrature."""
        return bool(self.frequency.parts and self.aversion.parts)

    @property
    def unimodal(self) -> bool:
        """Whether the drift, and the ratio where it is positive, are known to have one peak."""
        return _unimodal(self.prices, self.frequency, self.aversion)

    @property
    def terms(self) -> int:
        """About how many tails one premium needs."""
        knots = 20 * (1 + len(self.frequency.parts)) + len(_KNEE)
        nodes = self.aversion.values.size + len(self.aversion.parts) * knots * _POINTS
        atoms = self.frequency.values.size * len(self.aversion.parts)
        return max(len(self.frequency.parts) * nodes + atoms, 1)


def _unimodal(prices: Prices, frequency: Split, aversion: Split) -> bool:
    """One type is fixed, and the price is a line in the other, whose x·hazard(x) rises."""
    shapes = [(len(law.parts), law.values.size) for law in (frequency, aversion)]
    plain = all(type(law) in _PLAIN for _, law in (*frequency.parts, *aversion.parts))
    in_frequency = shapes == [(1, 0), (0, 1)] and prices.proportional
    return plain and (in_frequency or (shapes == [(0, 1), (1, 0)] and prices.linear))


def market_of(model: Model, tolerance: Array | float | None = None) -> Market:
    """The `Market` of a model."""
    cover = cover_of(model)
    prices = model.principle._prices(cover)
    frequency, aversion = split(model.frequency), split(model.risk_aversion)
    if (pairs := frequency.values.size * aversion.values.size) > MAX_PAIRS:
        raise ValueError(
            f"frequency and risk_aversion make {pairs:,} pairs of values; the limit is "
            f"{MAX_PAIRS:,}. Thin one of them out, or fit a distribution to it"
        )
    steps = prices(frequency.values[:, None], aversion.values[None]).ravel()
    masses = frequency.masses[:, None] * aversion.masses[None]
    order = jnp.argsort(steps)
    share, claims = (
        jnp.append(jax.lax.cumsum(x.ravel()[order], reverse=True), jnp.zeros(1, x.dtype))
        for x in (masses, masses * frequency.values[:, None])
    )
    frequency_marks, aversion_marks = (
        () if _unimodal(prices, frequency, aversion) else tuple(landmarks(x) for _, x in law.parts)
        for law in (frequency, aversion)
    )

    terms = model.severity, model.deductible, model.handling_cost, cover.unit
    fixed = jax.lax.stop_gradient(terms)
    handling = cond(fixed[2] == 0, lambda: fixed[2], lambda: _handling(*fixed))
    handling = shortcut(handling, _handling, *terms)
    square = cover.square + model.handling_cost * (2 * cover.mean + handling)
    most = math.exp(depth(square))
    first, second = cover.mean * cover.unit, cover.square * cover.unit
    held = (jnp.minimum(first, second) > 1 / most) & (jnp.maximum(first, second) < most)
    alphas, betas = (*frequency_marks, frequency.values), (*aversion_marks, aversion.values)
    status = first_failure(
        (model.deductible >= split(model.severity).largest, Status.INVALID_INPUT),
        (_falls(prices, alphas, betas), Status.INVALID_INPUT),
        (_infinite(model, prices, aversion), Status.UNBOUNDED),
        (~held | _truncated(model, prices), Status.NOT_CONVERGED),
    )
    return Market(
        prices,
        frequency,
        aversion,
        frequency_marks,
        aversion_marks,
        steps[order],
        share,
        claims,
        cover.unit,
        cover.mean + handling,
        jnp.log(square * cover.unit),
        model.liability / model.size / cover.unit,
        jnp.asarray(accuracy(square) if tolerance is None else tolerance, square.dtype),
        status,
    )


def _handling(severity: Distribution, deductible: Array, cost: Array, unit: Array) -> Array:
    """The mean handling cost of a loss."""
    return cost * jnp.exp(severity.log_sf(deductible) - jnp.log(unit))


def _infinite(model: Model, prices: Prices, aversion: Split) -> Array:
    """Whether the reserve's variance, or some customer's price, is infinite."""
    priceless = aversion.largest > prices.infinite_from()
    wild = (model.limit == jnp.inf) & (model.severity.tail_index() <= 2)
    return priceless | wild | (model.frequency.tail_index() <= 1)


def _falls(prices: Prices, alphas: tuple[Array, ...], betas: tuple[Array, ...]) -> Array:
    """Whether a user's price is negative, or falls, anywhere among these types of customer."""
    if not isinstance(prices, Own):
        return jnp.asarray(False)
    alpha, beta = (spread(jnp.concatenate(x), 64) for x in (alphas, betas))
    types = jnp.broadcast_arrays(alpha[:, None], beta[None])
    table = jax.lax.stop_gradient(elementwise(prices.price, *types))
    room = 1 - slack(table)
    falls = (table[1:] < room * table[:-1]).any() | (table[:, 1:] < room * table[:, :-1]).any()
    return falls | ~(table >= 0).all()


def _truncated(model: Model, prices: Prices) -> Array:
    exact_to = jax.lax.stop_gradient(prices).exact_to()
    if exact_to is None:
        return jnp.asarray(False)
    return jax.lax.stop_gradient(model.risk_aversion).log_sf(exact_to) > math.log(1e-12)


class Demand(NamedTuple):
    """The buyers at a premium, and those whom a rise in it would drive away."""

    log_share: Array  # log P(buy)
    frequency: Array  # E[α | buy]
    elasticity: Array  # −d log P(buy) / d log p, between steps
    outflow: Array  # the elasticity times the mean α of those who leave


@eqx.filter_jit
def demand(market: Market, premiums: Array, points: int = _POINTS) -> Demand:
    """The `Demand` at each premium, in memory that does not grow with their number."""
    each = jax.vmap(lambda premium: _demand(market, premium, points))
    flat, row = premiums.ravel(), max(_TERMS_AT_ONCE // market.terms, 1)
    if flat.size <= row:
        found = each(flat)
    else:
        found = jax.lax.map(each, jnp.pad(flat, (0, -flat.size % row), "edge").reshape(-1, row))
    return Demand(*(x.ravel()[: flat.size].reshape(premiums.shape) for x in found))


def imprecise(market: Market, premiums: Array, found: Demand) -> Array:
    """Where rounding of the premium, or the quadrature over β, spoils the number of buyers."""
    market, premiums, found = jax.lax.stop_gradient((market, premiums, found))
    error = 4 * epsilon(premiums) * found.elasticity
    if market.joint:
        rough = demand(market, premiums, _CHECK_POINTS)
        error += jnp.abs(rough.log_share - found.log_share)
        error += jnp.abs(rough.frequency / found.frequency - 1)
    return ~(error <= market.tolerance)


_Group = tuple[Array, Demand]  # weights, and the demand of each member


def _demand(market: Market, premium: Array, points: int) -> Demand:
    groups = _steps(market, premium) + _aversion_tails(market, premium)
    groups += _frequency_tails(market, premium, points)
    weights, members = jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)
    if market.unimodal:  # a single member, of weight 1
        return Demand(*(x[0] for x in members))
    log_share, shares = shares_of_sum(weights, members.log_share)
    return Demand(log_share, *((shares * x).sum() for x in members[1:]))


def _steps(market: Market, premium: Array) -> list[_Group]:
    if market.steps.size == 0:
        return []
    first = jnp.searchsorted(market.steps * (1 + slack(premium)), premium[None])
    share = market.step_share[first]
    zero = jnp.zeros_like(share)
    return [(share, Demand(zero, divide(market.step_claims[first], share), zero, zero))]


def _aversion_tails(market: Market, premium: Array) -> list[_Group]:
    alphas = market.frequency.values
    if not (alphas.size and market.aversion.parts):
        return []
    least, shift = jax.jvp(lambda p: market.prices.least_aversion(p, alphas), [premium], [premium])
    groups = []
    for weight, part in market.aversion.parts:
        log_sf, hazard = upper_tail(part, least)
        members = Demand(log_sf, alphas, hazard * shift, hazard * shift * alphas)
        groups.append((weight * market.frequency.masses, members))
    return groups


def _frequency_tails(market: Market, premium: Array, points: int) -> list[_Group]:
    if not market.frequency.parts:
        return []
    betas, masses, log_density = _aversion_nodes(market, premium, points)
    least, shift = jax.jvp(lambda p: market.prices.least_frequency(p, betas), [premium], [premium])
    groups = []
    for weight, part in market.frequency.parts:
        log_sf, hazard = upper_tail(part, least)
        mean = tail_mean(part, least, log_sf, hazard)
        members = Demand(log_sf + log_density, mean, hazard * shift, hazard * shift * least)
        groups.append((weight * masses, members))
    return groups


def _aversion_nodes(market: Market, premium: Array, points: int) -> tuple[Array, Array, Array]:
    """Values of β, each with a probability of weight·e^log.

    Panels in log β end at the landmarks of β, and wherever the least α that buys passes one of its
    own. Either law may then be narrow, and the buyers may come from far in either tail.
    """
    law = market.aversion
    rules = [(law.values, law.masses, jnp.zeros_like(law.values))]
    if law.parts:
        prices, premium = jax.lax.stop_gradient((market.prices, premium))
        knee = premium / (1 + jnp.exp(jnp.asarray(_KNEE, premium.dtype)))
        alphas = jnp.concatenate([knee, *(marks[::2] for marks in market.frequency_marks)])
        crossings = prices.least_aversion(premium, alphas)
    for (weight, part), marks in zip(law.parts, market.aversion_marks, strict=True):
        bends = jnp.append(crossings, jax.lax.stop_gradient(part).kinks())
        knots = jnp.concatenate([marks[::2], jnp.clip(bends, marks[0], marks[-1])])
        y, lengths = panels(jnp.log(knots), points)
        log_density = part.log_prob(jnp.exp(y)) + y
        below = 1 - (lengths * jnp.exp(log_density)).sum(keepdims=True)
        rules.append((jnp.exp(y), weight * lengths, log_density))
        rules.append((marks[:1], weight * below, jnp.zeros_like(below)))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *rules)


def has_buyers(found: Demand) -> Array:
    """Whether the share that buys is large enough to compute with."""
    return found.log_share > -depth(found.log_share)
