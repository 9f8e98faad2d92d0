"""The generator of the process, and the rule that looks one instant ahead.

At capital u, time t and age y since the last claim, with the hazard λ = f(y)/(1 − F(y)),

    Ag = u′·g′(u) + λ·p·(∫₀^{u·e^{−βt}} g(u − x·e^{βt}) dH(x) − g(u)),
    u′ = α₁u + (α − α₁)A(t) + c.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Scalar

from ..numerics import NON_NEGATIVE, divide, elementwise, kernel, scan
from ._model import Model, States
from ._process import fund, paid, payout_interest
from ._utility import Continued, is_known_smooth

_POINTS = 64
_ROUGH_POINTS, _PROBES = 1024, 256
"""For a user's utility: the nodes of the claim's integral, and the probes in a search's step."""


@kernel(capital=NON_NEGATIVE, time=NON_NEGATIVE, age=NON_NEGATIVE)
def generator(
    model: Model, capital: States, time: States, age: States = 0.0
) -> Float[Array, "*states"]:
    """The expected rate of change of utility if the process runs on. The arguments broadcast.

    It is −inf where the hazard is infinite: at an atom of the waiting time, or at age 0 for a
    density that is infinite there.

    Args:
        model: The risk process.
        capital: The capital now.
        time: The time now.
        age: The time since the last claim.
    """
    return elementwise(
        functools.partial(_generator, model), *map(jnp.asarray, (capital, time, age))
    )


@kernel(capital=NON_NEGATIVE, time=NON_NEGATIVE)
def look_ahead_wait(model: Model, capital: States, time: States) -> Float[Array, "*states"]:
    """How long after a claim the `generator` first fails to be positive, up to the horizon.

    Stopping then is the one-step look-ahead rule. It never waits longer than the best rule, and
    is the best rule if the process cannot return to where the generator is positive. The search
    starts from 64 even steps, and can miss a dip of the hazard's making between two of them. A
    utility of your own is probed at 256 points in each.

    Args:
        model: The risk process.
        capital: The capital just after the claim.
        time: The time of the claim.
    """
    states = jnp.broadcast_arrays(jnp.asarray(capital), jnp.asarray(time))
    flat = tuple(x.ravel() for x in states)
    waits = jax.lax.map(lambda state: _look_ahead(model, *state), flat, batch_size=_POINTS)
    return waits.reshape(states[0].shape)


def _generator(model: Model, capital: Array, time: Array, age: Array) -> Array:
    rate = payout_interest(model)
    unclaimed = fund(model.capital, model.premium_rate, model.interest, time)
    speed = rate * capital + (model.interest - rate) * unclaimed + model.premium_rate
    now, slope = jax.jvp(lambda u: elementwise(model.utility, u), (capital,), (capital * 0 + 1,))

    price = jnp.exp(model.inflation * time)
    points = _POINTS if is_known_smooth(model.utility) else _ROUGH_POINTS
    claims, weights = model.severity.quadrature(upper=capital / price, points=points)
    left = jnp.where(weights > 0, capital - claims * price, capital)
    jump = model.acceptance * (weights @ Continued.of(model.utility, left.dtype)(left) - now)

    atoms, masses = model.waiting.atoms()
    log_density, log_survival = model.waiting.log_prob(age), model.waiting.log_sf(age)
    due = ((atoms == age) & (masses > 0)).any() | (log_density == jnp.inf)
    due |= log_survival == -jnp.inf
    hazard = jnp.exp(jnp.where(due, 0, log_density - log_survival))
    claimed = jnp.where(due & (jump != 0), jnp.sign(jump) * jnp.inf, hazard * jump)
    return jnp.where(speed == 0, 0, speed * slope) + claimed


def _look_ahead(model: Model, capital: Array, time: Array) -> Array:
    atoms, masses = model.waiting.atoms()
    due = jnp.where(masses > 0, atoms, jnp.inf).min(initial=jnp.inf)
    longest = jnp.clip(model.horizon - time, 0, due)
    shares, owed = jnp.linspace(0, 1, _POINTS + 1, dtype=time.dtype), paid(model, capital, time)

    smooth = is_known_smooth(model.utility)

    def capital_at(age: Scalar) -> Scalar:
        later = (paid(model, 0.0, time + age) - owed) * jnp.exp(
            payout_interest(model) * (time + age)
        )
        return jnp.where(later < 0, 0, later)

    def utility_at(ages: Array) -> tuple[Array, Array]:
        """With its rate of growth."""
        along = functools.partial(elementwise, lambda age: model.utility(capital_at(age)))
        return jax.jvp(along, (ages,), (0 * ages + 1,))

    # The first of several crossings is wanted, which a bracketed root search does not promise.
    def narrow(bracket: Array, _: None) -> tuple[Array, tuple[Array, ...]]:
        ages = bracket[0] + (bracket[1] - bracket[0]) * shares
        if not smooth:  # each inner age moves back to where the utility grew slowest in its step
            back = (ages[1] - ages[0]) * np.arange(_PROBES, dtype=ages.dtype) / _PROBES
            slowest = jnp.argmin(utility_at(ages[1:-1, None] - back[None])[1], 1)
            ages = ages.at[1:-1].add(-back[slowest])
        rates = jax.vmap(lambda age: _generator(model, capital_at(age), time + age, age))(ages)
        index = jnp.clip(jnp.argmax(jnp.append(rates <= 0, True)), 1, _POINTS) + jnp.arange(-1, 1)
        return jax.lax.stop_gradient(ages[index]), (ages[index], rates[index])

    whole = jax.lax.stop_gradient(longest) * shares[::_POINTS]
    _, (cells, rates) = scan(narrow, whole, length=2 if smooth else 3)
    (start, end), (before, after) = cells[-1], rates[-1]
    # The last cell is crossed by a secant, which gives the root its derivatives.
    finite = jnp.isfinite(before) & jnp.isfinite(after)
    high, low = jnp.where(finite, before, 1), jnp.where(finite, after, 0)
    root = start + (end - start) * divide(high, high - low)
    if not smooth:  # a fall that does not shrink with the cell is a kink, where two tangents meet
        (first, last), (rising, falling) = utility_at(cells[-1])
        kink = (high - low > (rates[0, 0] - rates[0, 1]) / 16) & (
            rising - falling > (high - low) / 2
        )
        meet = start + divide(last - first - falling * (end - start), rising - falling)
        root = jnp.where(kink & finite, meet, root)
    wait = jnp.where(before <= 0, 0, jnp.where(after > 0, longest, root))
    return jnp.where(jnp.isnan(before + after) & ~(before <= 0), jnp.nan, wait)
