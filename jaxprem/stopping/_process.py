"""The coordinate in which nothing moves between claims, and the scales that a grid must resolve.

Without claims the capital would be A(t) = a·e^{αt} + c(e^{αt} − 1)/α. Capital u at time t has

    paid = (A(t) − u)·e^{−α₁t},

the present value of the claims paid so far. It starts at 0, and a claim X adds X·e^{(β−α₁)t}. Ruin
is to pass the ceiling A(t)·e^{−α₁t}.
"""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..distributions import Distribution
from ..numerics import exprel

NEGLIGIBLE = 1e-9
"""The probability of each kind of path that the grid leaves out."""
_RUNGS, _OCTAVE = 96, 4
_LADDER = 2 ** (np.arange(1 - _RUNGS, 1) / _OCTAVE)
_STEEPEST = 80  # the largest exponent that float32 holds with room to spare


class Process(Protocol):
    """The fields of a `Model` that move its capital."""

    capital: Array
    premium_rate: Array
    horizon: Array
    waiting: Distribution
    severity: Distribution
    interest: Array
    payout_interest: Array | None
    inflation: Array
    acceptance: Array


def fund(capital: Array, premium_rate: Array, interest: Array, time: Array) -> Array:
    """A(t): the paper's (2) without its claims."""
    return capital * jnp.exp(interest * time) + premium_rate * time * exprel(interest * time)


def payout_interest(model: Process) -> Array:
    """α₁, which follows α unless it is given."""
    return model.interest if model.payout_interest is None else model.payout_interest


def paid(model: Process, capital: Array | float, time: Array) -> Array:
    """The present value of the claims that leave `capital` at `time`: the paper's (6)."""
    unclaimed = fund(model.capital, model.premium_rate, model.interest, time)
    return (unclaimed - capital) * jnp.exp(-payout_interest(model) * time)


class Extent(NamedTuple):
    """How far `paid` can go."""

    ceiling: Array  # its highest over the horizon
    reach: Array  # a total that the claims almost never pass; inf if they may pass the ceiling

    @property
    def width(self) -> Array:
        """The range of `paid` that matters to the value."""
        return jnp.minimum(self.ceiling, self.reach)


class Scales(NamedTuple):
    """Rough sizes of a model. Money is in present values."""

    extent: Extent
    travel: Array  # how far the ceiling would move over the horizon at its top speed
    claim: Array  # a typical claim
    arrivals: Array  # about the expected number of claims
    longest_wait: Array  # almost never passed, or the horizon
    first: Array  # the chance that the first claim is paid at each rung of time
    rooms: Array  # the capital that it meets then
    tops: Array  # and what the top rung of claims is worth then
    smaller: Array  # the chance of a claim above 0 and up to each rung

    def unseen(self, cell: Array) -> Array:
        """The chance that the first claim and the capital are both lost in a `cell` of money.

        Every grid then misses the same risk of ruin, so their differences cannot reveal it.
        """
        speck = jax.lax.stop_gradient(cell) / 32
        rung = jnp.clip(jnp.ceil(_OCTAVE * jnp.log2(speck / self.tops)), 1 - _RUNGS, 0) + _RUNGS - 1
        return jnp.where(self.rooms < speck, self.first, 0) @ self.smaller[rung.astype(jnp.int32)]


def survey(model: Process) -> Scales:
    """The model's scales. Only the ceiling carries derivatives."""
    dtype = model.horizon.dtype
    moving, model = model, jax.lax.stop_gradient(model)
    rungs, steps = _ladder(dtype)
    times = model.horizon * jnp.concatenate([np.linspace(0, 1, 129, dtype=dtype), rungs])
    ceilings, rooms = jnp.split(paid(model, 0.0, times), [129])
    highest = paid(moving, 0.0, moving.horizon * jnp.argmax(ceilings).astype(dtype) / 128)
    ceiling = jnp.where(highest == 0, 1, highest)  # with no money at all, any grid serves
    top = jax.lax.stop_gradient(ceiling)

    outlasts, waits = _on_ladder(model.waiting, model.horizon)
    count = 1 / (outlasts * steps).sum()
    # Chernoff's bound on the number of claims, with each wait rounded down to a rung.
    tilts = jnp.asarray(2 ** np.arange(16), dtype)
    laplace = outlasts[-1] * jnp.exp(-tilts) + jnp.exp(-jnp.outer(tilts, rungs - steps)) @ waits
    most = ((tilts - math.log(NEGLIGIBLE)) / -jnp.log(jnp.clip(laplace, 1e-30, 1 - 1e-6))).min()

    prices = jnp.exp((model.inflation - payout_interest(model)) * model.horizon * rungs)
    dearest = jnp.maximum(prices[-1], 1)
    exceeds, claims = _on_ladder(model.severity, top / dearest)
    mean, half_square = (exceeds * steps).sum(), (exceeds * steps * rungs).sum()
    reach = _total_bound(model.acceptance * claims, most)
    reach = jnp.where(most * model.acceptance * exceeds[-1] > NEGLIGIBLE, jnp.inf, reach)
    atoms, masses = model.severity.atoms()
    return Scales(
        extent=Extent(ceiling, top * jnp.maximum(reach, 1e-3)),
        travel=128 * jnp.abs(jnp.diff(ceilings)).max(),
        claim=top / dearest * jnp.minimum(mean, jnp.sqrt(half_square)),
        arrivals=count,
        longest_wait=model.horizon * jnp.where(count * outlasts < 1e-5, rungs, 1).min(),
        first=model.acceptance * waits,
        rooms=rooms,
        tops=prices * top / dearest,
        smaller=1 - exceeds - jnp.where(atoms == 0, masses, 0).sum(),
    )


def _ladder(dtype: jnp.dtype) -> tuple[Array, Array]:
    """Points that rise in proportion from 1e-7 to 1, and the distance below each."""
    return jnp.asarray(_LADDER, dtype), jnp.asarray(np.diff(_LADDER, prepend=0), dtype)


def _on_ladder(law: Distribution, top: Array) -> tuple[Array, Array]:
    """The survival at each rung of a ladder up to `top`, and the probability just below it."""
    survival = law.sf(top * _ladder(top.dtype)[0])
    return survival, jnp.maximum(-jnp.diff(survival, prepend=jnp.ones(1, top.dtype)), 0)


def _total_bound(masses: Array, count: Array) -> Array:
    """Chernoff's bound on the sum of `count` claims, each rounded up to a rung."""
    likely = count * jax.lax.cumsum(masses, reverse=True) > NEGLIGIBLE
    masses, tilts = jnp.where(likely, masses, 0), 16 / _LADDER[1::2]
    exponents = np.outer(tilts, _LADDER)
    rises = np.expm1(np.minimum(exponents, _STEEPEST)).astype(masses.dtype)
    steep = (exponents > _STEEPEST).astype(masses.dtype) @ masses > 0
    bounds = (count * jnp.log1p(rises @ masses) - math.log(NEGLIGIBLE)) / tilts.astype(masses.dtype)
    return jnp.where(steep, jnp.inf, bounds).min()
