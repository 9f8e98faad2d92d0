"""Coordinates without bounds for parameters that have them, of order 1 in any unit."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from ..numerics import (
    ANYTHING,
    PROBABILITY,
    REAL,
    Domain,
    divide,
    epsilon,
    field_names,
    replace_fields,
    select_fields,
    with_float_fields,
)

T = TypeVar("T")

_NUDGE = 0.01  # how far inside a closed bound to start, as the bound itself is a level point


def free_fields(model: Any, free: Sequence[str] | str) -> tuple[str, ...]:
    """The dotted names of the fields that `free` stands for, if each can be moved."""
    names = field_names(model, free)
    if not names:
        raise ValueError("free must name at least one parameter")
    for name, field in select_fields(model, names).items():
        if field.value is None:
            raise ValueError(f"{name} is None: give it a value for the fit to start from")
        REAL.check(f"the start of {name}", field.value)
    return names


def unconstrain(
    model: T, free: Sequence[str] | str
) -> tuple[dict[str, Array], Callable[[Mapping[str, Array]], T]]:
    """Split a model for a training loop of your own, as `fit` does inside.

    Args:
        model: The start: a model, a distribution, or a dict, tuple or module that holds them.
        free: Dotted names of fields, or of whole parts such as `"demand"`. The rest are frozen.

    Returns:
        Values by field name, and the function from such values back to a model. The values are 0
            at the start, so weight decay pulls towards it. They have no bounds and no unit: any
            real numbers give fields within their ranges, and a step of 0.01 moves one by about 1%.

    Raises:
        ValueError: If a free field is unknown, None or infinite.
    """
    model = with_float_fields(model)
    coordinates = Coordinates(model, free_fields(model, free))

    def to_model(values: Mapping[str, Array]) -> T:
        return coordinates.move(model, ravel_pytree([values[x] for x in coordinates.names])[0])

    zeros = map(jnp.zeros_like, coordinates.starts)
    return dict(zip(coordinates.names, zeros, strict=True)), to_model


class Coordinates(eqx.Module):
    """One vector for the named fields of a model, which is 0 at their present values."""

    starts: list[Array]
    names: tuple[str, ...] = eqx.field(static=True)
    domains: tuple[Domain, ...] = eqx.field(static=True)
    mixing: tuple[bool, ...] = eqx.field(static=True)  # whether each is weights that sum to 1

    def __init__(self, model: Any, names: Sequence[str]) -> None:
        free = select_fields(model, names).values()
        self.names, self.domains = tuple(names), tuple(field.domain for field in free)
        self.mixing = tuple(field.domain == PROBABILITY and field.ndim == 1 for field in free)
        values = jax.lax.stop_gradient([field.value for field in free])
        self.starts = [_shares(x) if m else x for x, m in zip(values, self.mixing, strict=True)]

    def origin(self) -> Array:
        """The vector of zeros."""
        return jnp.zeros_like(ravel_pytree(self.starts)[0])

    def owners(self) -> np.ndarray:
        """For each coordinate, the place of its field in `names`."""
        return np.repeat(np.arange(len(self.names), dtype=np.int32), [x.size for x in self.starts])

    def move(self, model: Any, point: Array) -> Any:
        """`model` with its named fields at `point`."""
        steps = zip(self.domains, self.starts, ravel_pytree(self.starts)[1](point), strict=True)
        values = [_unconstrained(domain, start)(t) for domain, start, t in steps]
        parts = zip(self.names, values, self.mixing, strict=True)
        return replace_fields(model, {name: _weights(x) if m else x for name, x, m in parts})

    def at_end(self, point: Array, side: Array) -> Array:
        """Whether each coordinate has all but reached an open bound, on the side of this sign."""
        down, up = np.array([_approaches(domain) for domain in self.domains])[self.owners()].T
        reach = -1.5 * math.log(epsilon(point))
        return jnp.where(side < 0, down & (point < -reach), up & (point > reach))

    def distance(self, point: Array, step: Array) -> Array:
        """The size of a step, not counting what only closes the last gap to a bound."""
        return jnp.where(self.at_end(point, step), 0, jnp.abs(step)).max()


def _shares(weights: Array) -> Array:
    """Each weight but the last, as a share of itself and those after it."""
    return divide(weights, jnp.cumsum(weights[::-1])[::-1])[:-1]


def _weights(shares: Array) -> Array:
    one = jnp.ones(1, shares.dtype)
    return jnp.concatenate([shares, one]) * jnp.cumprod(jnp.concatenate([one, 1 - shares]))


def _approaches(domain: Domain) -> tuple[bool, bool]:
    """Whether `_unconstrained` tends to a finite bound at −inf, and whether it does at inf."""
    ends = (domain.lower, domain.includes_lower), (domain.upper, domain.includes_upper)
    closed = [included for end, included in ends if math.isfinite(end)]
    return not all(closed), len(closed) == 2 and not all(closed)


def _unconstrained(domain: Domain, start: Array) -> Callable[[Array], Array]:
    """A smooth map of the real line onto `domain` that takes 0 to `start`, elementwise.

    An open bound is only approached. A closed one is a turning point of the map, so that a fit
    which wants to cross it ends at an ordinary minimum.
    """
    lower, upper, margin = domain.lower, domain.upper, 4 * epsilon(start)
    # So that rounding cannot land on an open bound.
    least = lower if domain.includes_lower else lower + margin * abs(lower)
    most = upper if domain.includes_upper else upper - margin * abs(upper)
    if math.isinf(lower) and math.isinf(upper):
        size = jnp.abs(start).mean() if domain == ANYTHING else jnp.abs(start)  # a network's layer
        scale = jnp.where(size == 0, 1, size)
        return lambda t: start + scale * jnp.sinh(t)
    if math.isinf(upper):
        above = _half_line(start - lower, domain.includes_lower)
        return lambda t: least + above(t)
    if math.isinf(lower):
        below = _half_line(upper - start, domain.includes_upper)
        return lambda t: most - below(t)

    width, share = most - least, (start - lower) / (upper - lower)
    share = jnp.where(share == 0, _NUDGE, jnp.where(share == 1, 1 - _NUDGE, share))
    if domain.includes_lower and domain.includes_upper:
        angle = jnp.arcsin(jnp.sqrt(share))
        pace = jnp.sin(2 * angle) / 4
        return lambda t: lower + width * jnp.sin(angle + pace * t) ** 2
    if domain.includes_upper:
        down = _half_line((1 - share) / share, closed=True)
        return lambda t: least + width / (1 + down(t))
    odds = _half_line(share / (1 - share), domain.includes_lower)
    return lambda t: least + width * odds(t) / (1 + odds(t))


def _half_line(distance: Array, closed: bool) -> Callable[[Array], Array]:
    if not closed:
        return lambda t: distance * jnp.exp(t)
    scale = jnp.where(distance == 0, _NUDGE, distance) / math.sinh(1) ** 2
    return lambda t: scale * jnp.sinh(1 + t / 3) ** 2
