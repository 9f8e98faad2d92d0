"""The generator of the process, and the rule that looks one instant ahead.

At capital u, time t and age y since the last claim, with the hazard λ = f(y)/(1 − F(y)),

    Ag = u′·g′(u) + λ·p·(∫₀^{u·e^{−βt}} g(u − x·e^{βt}) dH(x) − g(u)),
    u′ = α₁u + (α − α₁)A(t) + c.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array

from ..numerics import NON_NEGATIVE, Numbers, divide, elementwise, kernel
from ._model import Model
from ._process import fund, paid, payout_interest
from ._recursion import continued_utility

_POINTS = 64


@kernel(capital=NON_NEGATIVE, time=NON_NEGATIVE, age=NON_NEGATIVE)
def generator(model: Model, capital: Numbers, time: Numbers, age: Numbers = 0.0) -> Array:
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
def look_ahead_wait(model: Model, capital: Numbers, time: Numbers) -> Array:
    """How long after a claim the `generator` first fails to be positive, up to the horizon.

    Stopping then is the one-step look-ahead rule. It never waits longer than the best rule, and
    is the best rule if the process cannot return to where the generator is positive. The search
    starts from 64 even steps, and can miss a dip between two of them.

    Args:
        model: The risk process.
        capital: The capital just after the claim.
        time: The time of the claim.
    """
    return elementwise(functools.partial(_look_ahead, model), *map(jnp.asarray, (capital, time)))


def _generator(model: Model, capital: Array, time: Array, age: Array) -> Array:
    utility, rate = continued_utility(model.utility, capital.dtype), payout_interest(model)
    unclaimed = fund(model.capital, model.premium_rate, model.interest, time)
    speed = rate * capital + (model.interest - rate) * unclaimed + model.premium_rate
    now, slope = jax.jvp(lambda u: elementwise(model.utility, u), (capital,), (capital * 0 + 1,))

    price = jnp.exp(model.inflation * time)
    claims, weights = model.severity.quadrature(upper=capital / price, points=_POINTS)
    left = jnp.where(weights > 0, capital - claims * price, capital)
    jump = model.acceptance * (weights @ utility(left) - now)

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

    def rate(age: Array) -> Array:
        later = (paid(model, 0.0, time + age) - owed) * jnp.exp(
            payout_interest(model) * (time + age)
        )
        return _generator(model, jnp.where(later < 0, 0, later), time + age, age)

    def narrow(bracket: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        ages = bracket[0] + (bracket[1] - bracket[0]) * shares
        rates = jax.vmap(rate)(ages)
        index = jnp.clip(jnp.argmax(jnp.append(rates <= 0, True)), 1, _POINTS) + jnp.arange(-1, 1)
        return jax.lax.stop_gradient(ages[index]), (ages[index], rates[index])

    _, found = jax.lax.scan(narrow, jax.lax.stop_gradient(longest) * shares[::_POINTS], length=2)
    ages, (before, after) = (x[-1] for x in found)
    # The last cell is crossed by a secant, which gives the root its derivatives.
    finite = jnp.isfinite(before) & jnp.isfinite(after)
    high, low = jnp.where(finite, before, 1), jnp.where(finite, after, 0)
    root = ages[0] + (ages[1] - ages[0]) * divide(high, high - low)
    wait = jnp.where(before <= 0, 0, jnp.where(after > 0, longest, root))
    return jnp.where(jnp.isnan(before + after) & ~(before <= 0), jnp.nan, wait)
